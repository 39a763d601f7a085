//! Trace and span ids, shown as lower-case hex.

use std::fmt;

use xxhash_rust::xxh3::xxh3_128;

const DIGITS: &[u8; 16] = b"0123456789abcdef";

/// By a byte, its value as a hex digit; more than 15 if it is none.
const DIGIT_VALUES: [u8; 256] = {
    let (mut table, mut value) = ([u8::MAX; 256], 0);
    while value < DIGITS.len() {
        table[DIGITS[value] as usize] = value as u8;
        table[DIGITS[value].to_ascii_uppercase() as usize] = value as u8;
        value += 1;
    }
    table
};

/// An id of `N` bytes.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Id<const N: usize>(pub [u8; N]);

pub(crate) type TraceId = Id<16>;
pub(crate) type SpanId = Id<8>;

impl<const N: usize> Id<N> {
    /// Reads exactly `2 * N` hex digits, in either case.
    pub fn from_hex(text: &str) -> Option<Self> {
        if text.len() != 2 * N {
            return None;
        }
        // A digit is as likely a letter as not, so a branch on it would be mispredicted.
        let (mut id, mut all_digits) = ([0; N], 0);
        for (byte, pair) in id.iter_mut().zip(text.as_bytes().as_chunks::<2>().0) {
            let [high, low] = pair.map(|digit| DIGIT_VALUES[usize::from(digit)]);
            (*byte, all_digits) = (high << 4 | low, all_digits | high | low);
        }
        (all_digits < 16).then_some(Self(id))
    }

    /// An id that is the same for the same seed, on every machine and in every release.
    pub fn derived(seed: &[u8]) -> Self {
        let hash = xxh3_128(seed).to_be_bytes();
        Self(std::array::from_fn(|at| hash[at]))
    }

    /// OTLP uses all zeros for "no id".
    pub fn valid(self) -> Option<Self> {
        (self != Self::default()).then_some(self)
    }

    pub fn hex(self) -> String {
        let mut text = String::with_capacity(2 * N);
        self.push_hex(&mut text);
        text
    }

    pub fn push_hex(self, text: &mut String) {
        let digit = |value: u8| char::from(DIGITS[usize::from(value)] & 0x7f);
        for byte in self.0 {
            text.push(digit(byte >> 4));
            text.push(digit(byte & 15));
        }
    }
}

impl<const N: usize> Default for Id<N> {
    fn default() -> Self {
        Self([0; N])
    }
}

impl<const N: usize> fmt::Display for Id<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.hex())
    }
}

impl<const N: usize> fmt::Debug for Id<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
