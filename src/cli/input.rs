//! Files that the commands read.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result};
use bytes::Bytes;
use memmap2::Mmap;

use crate::formats::{NamedFile, RadarHints};

/// Larger files are mapped, so that a year of scans need not fit in memory.
const MAX_BYTES_TO_COPY: u64 = 4 << 20;

#[derive(Clone)]
pub struct Mapped(Arc<Mmap>);

impl AsRef<[u8]> for Mapped {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl Mapped {
    /// Gives up the pages read so far. They come back from the file if they are needed again.
    pub fn release(&self) {
        // SAFETY: the map is shared with its file and never written, so its content stays as it is.
        #[cfg(unix)]
        drop(unsafe { self.0.unchecked_advise(memmap2::UncheckedAdvice::DontNeed) });
    }
}

/// Also the map behind the bytes, if there is one.
pub fn read_mapped(path: &Path) -> Result<(NamedFile, Option<Mapped>)> {
    let read = || -> std::io::Result<(Bytes, Option<Mapped>)> {
        if std::fs::metadata(path)?.len() <= MAX_BYTES_TO_COPY {
            return Ok((std::fs::read(path)?.into(), None));
        }
        // SAFETY: the map is only read. It relies, as any reader must, on the file not changing meanwhile.
        let mapped = Mapped(Arc::new(unsafe { Mmap::map(&std::fs::File::open(path)?) }?));
        Ok((Bytes::from_owner(mapped.clone()), Some(mapped)))
    };
    let (bytes, mapped) = read().with_context(|| format!("cannot read {}", path.display()))?;
    Ok((
        NamedFile {
            name: path
                .file_name()
                .unwrap_or_default()
                .to_string_lossy()
                .into_owned(),
            bytes,
        },
        mapped,
    ))
}

pub fn read_named(path: &Path) -> Result<NamedFile> {
    Ok(read_mapped(path)?.0)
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
