//! Any bytes as a file. Seeds: `tests/fixtures`.
#![no_main]

use spanbridge::convert::Converter;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let write = |trace| Ok(serde_json::to_writer(std::io::sink(), &trace)?);
    let _ = Converter::new().with_reader("input", bytes).for_each(write).expect("only reports");
});
