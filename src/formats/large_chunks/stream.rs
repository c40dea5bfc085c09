//! Undoes HDF5's usual filters on one chunk as a stream, and picks values from it.

use std::io::{self, BufRead, BufReader, Read};

use hdf5_reader::checksum::fletcher32;
use hdf5_reader::filters::{FILTER_DEFLATE, FILTER_FLETCHER32, FILTER_SHUFFLE};

use crate::formats::filters::{FILTER_LZF, LzfReader};

const CHECKSUM_BYTES: usize = 4;
const BUFFER_BYTES: usize = 256 << 10;

/// Values that follow one another in the chunk and in the result. All three count values.
#[derive(Clone, Copy)]
pub struct Run {
    pub from: usize,
    pub to: usize,
    pub length: usize,
}

/// The filters in the order of writing. Each that is used has its bit of a chunk's filter mask, and the others 0.
#[derive(Clone, Copy)]
pub struct Packing {
    /// NetCDF's checksum, which is of the plain values.
    checksum_before: u32,
    shuffle: u32,
    deflate: u32,
    lzf: u32,
    /// h5py's, which is of the packed bytes.
    checksum_after: u32,
}

impl Packing {
    /// `None` for filters that cannot be undone as a stream.
    pub fn of(filters: &[u16]) -> Option<Self> {
        let mut rest = filters.iter().enumerate().peekable();
        let mut bit_of = |id: u16, is_allowed: bool| {
            let found = rest.next_if(|(_, filter)| is_allowed && **filter == id);
            found.map_or(0, |(position, _)| 1 << position)
        };
        // That checksum is passed over, so only where deflate's own covers the same bytes.
        let is_deflated = filters.contains(&FILTER_DEFLATE);
        let packing = Self {
            checksum_before: bit_of(FILTER_FLETCHER32, is_deflated),
            shuffle: bit_of(FILTER_SHUFFLE, true),
            deflate: bit_of(FILTER_DEFLATE, true),
            lzf: bit_of(FILTER_LZF, !is_deflated),
            checksum_after: bit_of(FILTER_FLETCHER32, true),
        };
        rest.next().is_none().then_some(packing)
    }

    /// A writer leaves out a filter that fails on a chunk.
    pub fn skipping(self, mask: u32) -> Self {
        Self {
            checksum_before: self.checksum_before & !mask,
            shuffle: self.shuffle & !mask,
            deflate: self.deflate & !mask,
            lzf: self.lzf & !mask,
            checksum_after: self.checksum_after & !mask,
        }
    }

    /// Copies the `runs` of values of `size` bytes into `result`. They must come in the chunk's order.
    pub fn copy(
        self,
        packed: &[u8],
        chunk_bytes: usize,
        size: usize,
        runs: impl Iterator<Item = Run> + Clone,
        result: &mut [u8],
    ) -> io::Result<()> {
        let length = match self.checksum_before {
            0 => chunk_bytes,
            _ => chunk_bytes + CHECKSUM_BYTES,
        };
        let mut plain = Plain {
            bytes: self.unpacked(packed)?,
            position: 0,
        };
        if self.shuffle == 0 {
            for run in runs {
                let values = &mut result[run.to * size..][..run.length * size];
                plain.read_at(run.from * size, values)?;
            }
        } else {
            // The first bytes of all values come first, then the second bytes, and so on.
            let mut row = Vec::new();
            for plane in 0..size {
                for run in runs.clone() {
                    row.resize(run.length, 0);
                    plain.read_at(plane * (length / size) + run.from, &mut row)?;
                    for (value, byte) in result[run.to * size..].chunks_mut(size).zip(&row) {
                        value[plane] = *byte;
                    }
                }
            }
        }
        // Deflate's checksum is at the end.
        plain.read_at(length, &mut [])?;
        match plain.bytes.fill_buf()? {
            [] => Ok(()),
            _ => Err(io::Error::other(format!("it has more than {length} bytes"))),
        }
    }

    fn unpacked<'a>(self, mut packed: &'a [u8]) -> io::Result<Box<dyn BufRead + 'a>> {
        if self.checksum_after != 0 {
            let is_right = |(bytes, sum): &(&[u8], &[u8; CHECKSUM_BYTES])| {
                fletcher32(bytes) == u32::from_le_bytes(**sum)
            };
            (packed, _) = packed
                .split_last_chunk()
                .filter(is_right)
                .ok_or_else(|| io::Error::other("its checksum is wrong"))?;
        }
        Ok(if self.deflate != 0 {
            let inflated = flate2::bufread::ZlibDecoder::new(packed);
            Box::new(BufReader::with_capacity(BUFFER_BYTES, inflated))
        } else if self.lzf != 0 {
            Box::new(BufReader::with_capacity(
                BUFFER_BYTES,
                LzfReader::new(packed),
            ))
        } else {
            Box::new(packed)
        })
    }
}

/// A chunk's bytes, which can only be read forward.
struct Plain<'a> {
    bytes: Box<dyn BufRead + 'a>,
    position: usize,
}

impl Plain<'_> {
    fn read_at(&mut self, start: usize, into: &mut [u8]) -> io::Result<()> {
        while self.position < start {
            let skipped = self.bytes.fill_buf()?.len().min(start - self.position);
            if skipped == 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            self.bytes.consume(skipped);
            self.position += skipped;
        }
        self.position += into.len();
        self.bytes.read_exact(into)
    }
}
