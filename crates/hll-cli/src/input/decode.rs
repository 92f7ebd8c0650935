//! Text in any encoding, as UTF-8 without a byte-order mark.

use std::io::{self, BufRead, BufReader, Read};

use anyhow::{Result, bail};
use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::{Bytes, SAMPLE_LEN, sampled};

/// Files that are mistaken for text, by their first bytes.
const OTHER_FORMATS: [(&[u8], &str); 9] = [
    (b"PK\x03\x04", "a zip archive or a workbook; unpack it, or save it as CSV"),
    (b"\xd0\xcf\x11\xe0", "an Office document; save it as CSV or text"),
    (b"\x28\xb5\x2f\xfd", "compressed with zstd; pipe it through zstd -dc"),
    (b"\xfd7zXZ", "compressed with xz; pipe it through xz -dc"),
    (b"BZh", "compressed with bzip2; pipe it through bzip2 -dc"),
    (b"PAR1", "a Parquet file; export it as CSV"),
    (b"%PDF", "a PDF; extract its text"),
    (b"\xff\xfe\0\0", "in UTF-32; save it as UTF-8"),
    (b"\0\0\xfe\xff", "in UTF-32; save it as UTF-8"),
];

pub fn to_utf8(bytes: Bytes, named: Option<&'static Encoding>) -> Result<Bytes> {
    let (sample, mut bytes) = sampled(bytes)?;
    let is_invalid = std::str::from_utf8(&sample).is_err_and(|error| error.error_len().is_some());
    if let Some((_, what)) = OTHER_FORMATS.iter().find(|(start, _)| sample.starts_with(start))
        && (is_invalid || sample.contains(&0))
    {
        bail!("it is {what}");
    }

    let (encoding, mark_len) = Encoding::for_bom(&sample)
        .unwrap_or((named.or(unmarked_utf16(&sample)).unwrap_or(UTF_8), 0));
    bytes.read_exact(&mut [0; 3][..mark_len])?;
    if encoding == UTF_8 {
        return Ok(bytes);
    }
    let decoder = Some(encoding.new_decoder_without_bom_handling());
    Ok(Box::new(Decoded {
        source: BufReader::with_capacity(SAMPLE_LEN, bytes),
        decoder,
        ready: io::Cursor::default(),
    }))
}

/// Mostly Latin text in UTF-16 has a zero in every other byte.
fn unmarked_utf16(sample: &[u8]) -> Option<&'static Encoding> {
    let pairs = sample.as_chunks::<2>().0;
    let zeros = |side: usize| pairs.iter().filter(|pair| pair[side] == 0).count();
    let is_high_byte =
        |side: usize| 2 * zeros(side) > pairs.len() && 20 * zeros(1 - side) < zeros(side);
    [UTF_16BE, UTF_16LE]
        .into_iter()
        .enumerate()
        .find(|&(side, _)| is_high_byte(side))
        .map(|(_, encoding)| encoding)
}

struct Decoded {
    source: BufReader<Bytes>,
    /// `None` after the end.
    decoder: Option<Decoder>,
    ready: io::Cursor<Vec<u8>>,
}

impl Read for Decoded {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(decoder) = &mut self.decoder
            && self.ready.fill_buf()?.is_empty()
        {
            let input = self.source.fill_buf()?;
            let mut output = vec![0; 3 * input.len() + 16];
            let (result, read, written) =
                decoder.decode_to_utf8_without_replacement(input, &mut output, input.is_empty());
            output.truncate(written);
            let is_malformed = matches!(result, DecoderResult::Malformed(..));
            if is_malformed {
                // Never valid in UTF-8, so the check that knows the line's number will refuse it.
                output.push(0xff);
            }
            if is_malformed || input.is_empty() {
                self.decoder = None;
            }
            self.source.consume(read);
            self.ready = io::Cursor::new(output);
        }
        self.ready.read(buffer)
    }
}
