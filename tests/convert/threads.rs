//! How many threads a conversion uses.

use std::io::{self, Read};
use std::thread::{self, ThreadId};

use super::*;

/// Fails when any thread but one reads it.
struct OnlyFor<'a>(ThreadId, &'a [u8]);

impl Read for OnlyFor<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        assert_eq!(thread::current().id(), self.0);
        self.1.read(buffer)
    }
}

#[test]
fn one_thread_is_the_callers_and_any_number_gives_the_same_traces() {
    let long = "x".repeat(100_000);
    let input: String = (1..=80).map(|n| request(&[chat(n, 0, &long)])).collect();
    let convert = |threads, reader: Box<dyn Read + Send + '_>| {
        Converter::new().with_threads(threads).with_reader("input", reader).collect().unwrap()
    };
    let alone = convert(1, Box::new(OnlyFor(thread::current().id(), input.as_bytes())));
    assert_eq!(alone.len(), 80);
    for threads in [0, 5] {
        assert!(convert(threads, Box::new(input.as_bytes())) == alone);
    }
}
