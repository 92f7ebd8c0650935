//! Recognising and unpacking gzip and zstd.

use std::fmt;
use std::io::{self, Read};

use flate2::read::MultiGzDecoder;
use infer::archive::{is_gz, is_zst};

use super::Bytes;

/// A compression that we unpack.
#[derive(Clone, Copy)]
pub enum Compression {
    Gzip,
    Zstd,
}

impl Compression {
    /// The compression of a file that starts with `sample`.
    pub fn of(sample: &[u8]) -> Option<Self> {
        // Raw integers can start with gzip's three bytes, but seldom go on with one of its levels.
        let is_cut_short = !sample.len().is_multiple_of(4);
        let has_level = sample.get(8).map_or(is_cut_short, |level| matches!(level, 0 | 2 | 4));
        (is_gz(sample) && has_level).then_some(Self::Gzip).or(is_zst(sample).then_some(Self::Zstd))
    }

    /// The unpacked bytes, with errors that name the compression.
    pub fn unpack(self, bytes: Bytes) -> io::Result<Bytes> {
        let decoder: Bytes = match self {
            Self::Gzip => Box::new(MultiGzDecoder::new(bytes)),
            Self::Zstd => Box::new(zstd::Decoder::new(bytes)?),
        };
        Ok(Box::new(Unpacked { compression: self, decoder }))
    }
}

impl fmt::Display for Compression {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Gzip => "gzip",
            Self::Zstd => "zstd",
        })
    }
}

struct Unpacked {
    compression: Compression,
    decoder: Bytes,
}

impl Read for Unpacked {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.decoder.read(buffer).map_err(|error| {
            let cause = if error.raw_os_error().is_some() {
                return error;
            } else if error.to_string().contains("too much memory") {
                "its zstd window is over 128 MiB; pipe it through zstd -dc --long=31".into()
            } else {
                format!("the {} data is damaged or cut short ({error})", self.compression)
            };
            io::Error::new(error.kind(), cause)
        })
    }
}
