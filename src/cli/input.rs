//! Files that the commands read, and whether they changed meanwhile.

mod mapping;

use std::fs::{File, Metadata};
use std::io::{self, Read};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use bytes::Bytes;

use self::mapping::Mapping;
use crate::formats::{NamedFile, RadarHints};

/// Larger radar files are mapped, so that a year of scans need not fit in memory.
const MAX_BYTES_TO_COPY: u64 = 4 << 20;

/// Tells one state of a file from another.
#[derive(Clone, Copy)]
pub struct Version {
    /// The inode, the length, and when it was last written.
    content: (u64, u64, i64, i64),
    /// This shows a write even where the writer has put the old time back, as `cp -p` does.
    status_changed: (i64, i64),
    links: u64,
}

impl Version {
    /// `None` for a pipe, which is written as it is read.
    fn of(file: &Metadata) -> Option<Self> {
        file.is_file().then(|| Self {
            content: (file.ino(), file.len(), file.mtime(), file.mtime_nsec()),
            status_changed: (file.ctime(), file.ctime_nsec()),
            links: file.nlink(),
        })
    }

    /// Adding or removing a name changes the status too, and is harmless.
    fn is_same_as(&self, other: &Self) -> bool {
        self.content == other.content
            && (self.status_changed == other.status_changed || self.links != other.links)
    }
}

/// Where some bytes came from.
pub struct Input {
    path: PathBuf,
    pub version: Option<Version>,
    /// Only where the bytes still depend on the file.
    mapped: Option<(File, Arc<Mapping>)>,
}

/// Lends a mapping to `Bytes`.
struct Lent(Arc<Mapping>);

impl AsRef<[u8]> for Lent {
    fn as_ref(&self) -> &[u8] {
        self.0.bytes()
    }
}

impl Input {
    /// A large file is read only as its bytes are used, so all that is made of them must go through [`Self::vouch_for`].
    pub fn open(path: &Path) -> Result<(NamedFile, Self)> {
        Self::read(path, MAX_BYTES_TO_COPY)
    }

    fn read(path: &Path, most_to_copy: u64) -> Result<(NamedFile, Self)> {
        let cannot_read = || format!("cannot read {}", path.display());
        let mut file = File::open(path).with_context(cannot_read)?;
        let metadata = file.metadata().with_context(cannot_read)?;
        let mut input = Self {
            path: path.to_owned(),
            version: Version::of(&metadata),
            mapped: None,
        };
        let mapping = if metadata.len() > most_to_copy {
            Mapping::of(&file).with_context(cannot_read)?.map(Arc::new)
        } else {
            None
        };
        let bytes = match mapping {
            Some(mapping) => {
                input.mapped = Some((file, mapping.clone()));
                Bytes::from_owner(Lent(mapping))
            }
            None => {
                let mut bytes = Vec::new();
                file.read_to_end(&mut bytes).with_context(cannot_read)?;
                input.check_against(file.metadata())?;
                bytes.into()
            }
        };
        let name = path.file_name().unwrap_or_default();
        let name = name.to_string_lossy().into_owned();
        Ok((NamedFile { name, bytes }, input))
    }

    /// Passes on what was made of the bytes, unless the file has changed. That also explains any error in it.
    pub fn vouch_for<T>(&self, outcome: Result<T, impl Into<anyhow::Error>>) -> Result<T> {
        if let Some((file, mapping)) = &self.mapped {
            self.check_against(file.metadata())?;
            ensure!(
                !mapping.is_torn(),
                "cannot read {}: it changed while it was being read, or its disk failed",
                self.path.display()
            );
        }
        outcome
            .map_err(Into::into)
            .with_context(|| self.path.display().to_string())
    }

    fn check_against(&self, now: io::Result<Metadata>) -> Result<()> {
        let now = now.with_context(|| format!("cannot read {}", self.path.display()))?;
        self.check_version(Version::of(&now))
    }

    pub fn check_version(&self, other: Option<Version>) -> Result<()> {
        let mut both = self.version.iter().zip(&other);
        ensure!(
            both.all(|(own, other)| own.is_same_as(other)),
            "{} changed while it was being read; run again once it is complete, or on a copy",
            self.path.display()
        );
        Ok(())
    }

    /// Gives up the pages read so far. They come back from the file if they are needed again.
    pub fn release(&self) {
        if let Some((_, mapping)) = &self.mapped {
            mapping.release();
        }
    }
}

/// The whole file in memory, where nothing can change it.
pub fn read_named(path: &Path) -> Result<NamedFile> {
    Ok(Input::read(path, u64::MAX)?.0)
}

/// The hints, with the projection from a `.prj` file beside this one.
pub fn hints_beside(path: &Path, hints: &RadarHints) -> RadarHints {
    let crs = hints
        .crs
        .clone()
        .or_else(|| std::fs::read_to_string(path.with_extension("prj")).ok());
    RadarHints {
        crs,
        ..hints.clone()
    }
}
