//! Trace and span ids, shown as lower-case hex.

use std::fmt;

use xxhash_rust::xxh3::xxh3_128;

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
        let mut id = [0; N];
        for (byte, pair) in id.iter_mut().zip(text.as_bytes().chunks_exact(2)) {
            let digit = |at: usize| char::from(pair[at]).to_digit(16);
            *byte = (digit(0)? << 4 | digit(1)?) as u8;
        }
        Some(Self(id))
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
        let digits = self.0.iter().flat_map(|byte| [byte >> 4, byte & 15]);
        let mut text = String::with_capacity(2 * N);
        text.extend(digits.map(|digit| char::from(b"0123456789abcdef"[usize::from(digit)])));
        text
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
