//! Files that the commands write.

use std::io::BufWriter;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use tempfile::NamedTempFile;

/// A file that takes its name only when it is complete, so a failed run never leaves half a result.
pub struct Output {
    path: PathBuf,
    draft: NamedTempFile,
}

impl Output {
    pub fn create(path: &Path) -> Result<Self> {
        if path.exists() && !path.is_file() {
            bail!("{} is not a regular file", path.display());
        }
        let folder = path
            .parent()
            .filter(|folder| !folder.as_os_str().is_empty())
            .unwrap_or(Path::new("."));
        let draft = tempfile::Builder::new()
            .prefix(".rainmerge-")
            .make_in(folder, |path| std::fs::File::create_new(path));
        Ok(Self {
            path: path.to_owned(),
            draft: draft.with_context(|| format!("cannot write {}", path.display()))?,
        })
    }

    pub fn writer(&self) -> BufWriter<&std::fs::File> {
        BufWriter::new(self.draft.as_file())
    }

    pub fn keep(self) -> Result<()> {
        self.draft
            .persist(&self.path)
            .map(drop)
            .with_context(|| format!("cannot write {}", self.path.display()))
    }
}
