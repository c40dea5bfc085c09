//! HDF5's filters. The library lacks h5py's LZF, and its own unshuffling takes as long as the inflating.

use std::io::{self, Read};

use hdf5_reader::FilterRegistry;
use hdf5_reader::error::Error;
use hdf5_reader::filters::{FILTER_DEFLATE, FILTER_SHUFFLE, shuffle};

use super::limits::MAX_UNPACKED_BYTES;

pub const FILTER_LZF: u16 = 32_000;

/// The library's filters, and LZF.
pub fn usual() -> FilterRegistry {
    with_lzf(MAX_UNPACKED_BYTES)
}

fn with_lzf(most_bytes: usize) -> FilterRegistry {
    let mut registry = FilterRegistry::new();
    let damaged = || Error::DecompressionError("an LZF chunk is damaged or too large".into());
    registry.register(
        FILTER_LZF,
        Box::new(move |_, packed, _| unpack_lzf(packed, most_bytes).ok_or_else(damaged)),
    );
    registry
}

fn unpack_lzf(mut packed: &[u8], most_bytes: usize) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    while !packed.is_empty() {
        unpack_lzf_run(&mut packed, &mut bytes)?;
        if bytes.len() > most_bytes {
            return None;
        }
    }
    Some(bytes)
}

/// Each control byte starts a run of plain bytes, or a copy from what has been unpacked.
fn unpack_lzf_run(packed: &mut &[u8], bytes: &mut Vec<u8>) -> Option<()> {
    let control = usize::from(*packed.split_off_first()?);
    if control < 32 {
        bytes.extend_from_slice(packed.split_off(..=control)?);
        return Some(());
    }
    let mut length = control >> 5;
    if length == 7 {
        length += usize::from(*packed.split_off_first()?);
    }
    let back = ((control & 31) << 8) + usize::from(*packed.split_off_first()?) + 1;
    let start = bytes.len().checked_sub(back)?;
    // The copy may overlap its own end.
    for at in start..start + length + 2 {
        bytes.push(bytes[at]);
    }
    Some(())
}

/// LZF as a stream.
pub struct LzfReader<'a> {
    packed: &'a [u8],
    /// The newest of what has been unpacked.
    window: Vec<u8>,
    /// How much of that has been read.
    taken: usize,
}

impl<'a> LzfReader<'a> {
    /// No copy reaches further back.
    const REACH: usize = 8 << 10;

    pub fn new(packed: &'a [u8]) -> Self {
        Self {
            packed,
            window: Vec::new(),
            taken: 0,
        }
    }
}

impl Read for LzfReader<'_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let spent = self.taken.saturating_sub(Self::REACH);
        self.window.drain(..spent);
        self.taken -= spent;
        while self.window.len() < self.taken + into.len() && !self.packed.is_empty() {
            unpack_lzf_run(&mut self.packed, &mut self.window)
                .ok_or_else(|| io::Error::other("it is not LZF"))?;
        }
        let count = (&self.window[self.taken..]).read(into)?;
        self.taken += count;
        Ok(count)
    }
}

/// For chunks of at most `chunk_bytes`.
pub fn registry(chunk_bytes: usize) -> FilterRegistry {
    let mut registry = with_lzf(chunk_bytes);
    registry.register(
        FILTER_SHUFFLE,
        Box::new(|_, planes, size| Ok(unshuffle(planes, size))),
    );
    // The library does not bound what it inflates for a filter of ours, so that is ours too.
    registry.register(
        FILTER_DEFLATE,
        Box::new(move |_, packed, _| inflate(packed, chunk_bytes)),
    );
    registry
}

fn inflate(packed: &[u8], most_bytes: usize) -> Result<Vec<u8>, Error> {
    let mut bytes = Vec::with_capacity(packed.len().saturating_mul(4).min(most_bytes));
    let mut stream = flate2::bufread::ZlibDecoder::new(packed).take(most_bytes as u64 + 1);
    stream
        .read_to_end(&mut bytes)
        .map_err(|error| Error::DecompressionError(error.to_string()))?;
    if bytes.len() > most_bytes {
        return Err(Error::ResourceLimit(format!(
            "a chunk has more than {most_bytes} bytes"
        )));
    }
    Ok(bytes)
}

fn unshuffle(planes: &[u8], size: usize) -> Vec<u8> {
    if size != 4 || !planes.len().is_multiple_of(4) {
        return shuffle::unshuffle(planes, size);
    }
    join_byte_planes(planes)
        .collect::<Vec<_>>()
        .into_flattened()
}

/// The numbers of four bytes from a block that has the first byte of each, then the second, and so on.
pub fn join_byte_planes(block: &[u8]) -> impl Iterator<Item = [u8; 4]> {
    let [a, b, c, d] =
        [0, 1, 2, 3].map(|plane| &block[plane * block.len() / 4..][..block.len() / 4]);
    let planes = a.iter().zip(b).zip(c).zip(d);
    planes.map(|(((a, b), c), d)| [*a, *b, *c, *d])
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    #[test]
    fn unshuffling_agrees_with_the_library() {
        let bytes: Vec<u8> = (0..=255).collect();
        for (length, size) in [(256, 4), (254, 4), (256, 2), (0, 4)] {
            assert_eq!(
                unshuffle(&bytes[..length], size),
                shuffle::unshuffle(&bytes[..length], size)
            );
        }
    }

    #[test]
    fn a_chunk_that_is_too_large_or_cut_short_is_refused() {
        let mut encoder = flate2::write::ZlibEncoder::new(Vec::new(), Default::default());
        encoder.write_all(&[7; 5000]).unwrap();
        let packed = encoder.finish().unwrap();
        assert_eq!(inflate(&packed, 5000).unwrap(), [7; 5000]);
        assert!(
            inflate(&packed, 4999).is_err() && inflate(&packed[..packed.len() - 2], 5000).is_err()
        );
    }
}
