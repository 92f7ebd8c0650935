//! The command on any bytes: telling their kind, unpacking, decoding, and reading lines. The first
//! two bytes choose the flags and the size of a block.
#![no_main]

mod command;

use std::sync::LazyLock;

use hll_cli::CommandLine;

static COMMANDS: LazyLock<Vec<CommandLine>> = LazyLock::new(|| {
    command::parse(&[
        "build --type=text",
        "build --skip-bad-lines --skip-lines=2 --comment=# --null=-",
        "build --skip-bad-lines --encoding=utf-16le",
        "count --encoding=shift_jis --type=int --skip-bad-lines",
        "count --type=uuid",
        "build --pattern=(?<key>[a-z]*)=([0-9]+)? --capture=2 --group-by=key --type=int --skip-bad-lines",
        "build --format=copy --skip-bad-lines",
        "build --format=csv",
        "inspect",
    ])
});

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let [choice, block_len, input @ ..] = bytes else { return };
    let choice = usize::from(*choice) % COMMANDS.len();
    let output = command::run(&COMMANDS[choice], input, *block_len);

    // On plain ASCII, the first command has to agree with the obvious way of reading lines.
    let is_plain = |byte: &u8| byte.is_ascii_alphabetic() || b" \t\r\n".contains(byte);
    if choice == 0 && input.iter().all(is_plain) {
        let mut sketch =
            hll_core::Sketch::new(hll_core::Precision::DEFAULT, hll_core::Packing::DEFAULT);
        let lines = input.split(|byte| b"\r\n".contains(byte));
        for line in lines.filter(|line| !line.trim_ascii().is_empty()) {
            sketch.insert(hll_core::hash::bytes(line));
        }
        sketch.accept(hll_core::ValueKind::String).unwrap();
        let digits: String = sketch.to_bytes().iter().map(|byte| format!("{byte:02x}")).collect();
        assert_eq!(output, Some(format!("\\x{digits}\n").into_bytes()));
    }
});
