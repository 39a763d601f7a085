//! JSON text that stands in a tree, in the place of the value that it spells.
//!
//! Source records and tool definitions are over half of a Trace. Where it is only going to be
//! written, building them as trees and freeing those would cost several times the writing.
//!
//! Such a value is a string that starts with a mark. Only [`super::write`] knows to take it off.

use std::hash::{BuildHasher, RandomState};
use std::sync::LazyLock;

use serde_json::Value;

/// It is random and never leaves the process, so no input can have it.
static MARK: LazyLock<String> = LazyLock::new(|| {
    let random = RandomState::new();
    format!("\0{:016x}{:016x}", random.hash_one(0), random.hash_one(1))
});

/// Room in which to write one value after another.
pub(crate) fn buffer() -> Vec<u8> {
    MARK.as_bytes().to_vec()
}

/// What has been written to a [`buffer`], which is then ready for the next.
pub(crate) fn take(buffer: &mut Vec<u8>) -> Value {
    // Only whole strings and ASCII were written.
    let value = simdutf8::basic::from_utf8(buffer).unwrap_or_default().into();
    buffer.truncate(MARK.len());
    value
}

/// The JSON that a string stands for, if it does.
#[inline]
pub(crate) fn text(string: &str) -> Option<&str> {
    string.starts_with('\0').then(|| string.strip_prefix(&*MARK))?
}
