//! Text in any encoding, as UTF-8 without a byte-order mark.

use anyhow::{Result, bail};
use encoding_rs::{Encoding, UTF_8};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::Bytes;

/// A file's text, and how it was written.
pub struct Decoded {
    pub bytes: Bytes,
    pub had_byte_order_mark: bool,
    /// Whether it was in another encoding, whose malformed bytes have become U+FFFD.
    pub is_transcoded: bool,
}

/// The text of `bytes`, which start with `sample`. A byte-order mark overrules the `named` encoding.
pub fn to_utf8(sample: &[u8], bytes: Bytes, named: Option<&'static Encoding>) -> Result<Decoded> {
    if sample.starts_with(b"\xff\xfe\0\0") || sample.starts_with(b"\0\0\xfe\xff") {
        bail!("it is in UTF-32; save it as UTF-8");
    }
    let marked = Encoding::for_bom(sample).map(|(encoding, _)| encoding);
    let other = marked.or(named).filter(|&encoding| encoding != UTF_8);
    let mut decoder = DecodeReaderBytesBuilder::new();
    decoder.encoding(other).utf8_passthru(true).strip_bom(true);
    Ok(Decoded {
        bytes: Box::new(decoder.build(bytes)),
        had_byte_order_mark: marked.is_some(),
        is_transcoded: other.is_some(),
    })
}
