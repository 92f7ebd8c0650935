//! The columns that `name=value` folders give a file.
#![no_main]

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use hll_cli::partition_of;

const NULL_MARKER: &str = "__HIVE_DEFAULT_PARTITION__";

/// As a writer escapes it. Writers differ in what they leave as it is, so `choice` picks that.
fn escaped(text: &[u8], choice: u8) -> Vec<u8> {
    let escape = |&byte: &u8| match byte & choice {
        0 if !b"%/=".contains(&byte) => vec![byte],
        _ if choice.is_multiple_of(2) => format!("%{byte:02X}").into_bytes(),
        _ => format!("%{byte:02x}").into_bytes(),
    };
    text.iter().flat_map(escape).collect()
}

fn columns(path: &[u8]) -> Option<Vec<(String, Option<String>)>> {
    partition_of(Path::new(OsStr::from_bytes(path))).ok()
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let found = columns(bytes).unwrap_or_default();
    for (index, (name, value)) in found.iter().enumerate() {
        assert!(!name.is_empty() && found[..index].iter().all(|(earlier, _)| earlier != name));
        assert!(!name.contains('\0') && !value.as_ref().is_some_and(|text| text.contains('\0')));
    }

    // Any name and value come back from their folder, unless they aren't text.
    let [choice, len, rest @ ..] = bytes else { return };
    let Some((name, value)) = rest.split_at_checked(1 + usize::from(len % 8)) else { return };
    let folder = [escaped(name, *choice), escaped(value, *choice)].join(&b'=');
    let text = |bytes: &[u8]| String::from_utf8(bytes.into()).ok().filter(|it| !it.contains('\0'));
    let expected = text(name).zip(text(value));
    let expected =
        expected.map(|(name, value)| vec![(name, (value != NULL_MARKER).then_some(value))]);
    assert_eq!(columns(&[b"rows/", &folder[..], b"/part=0"].concat()), expected);
});
