//! A user's own dialect, from a TOML file.

mod file;

use std::collections::BTreeMap;
use std::fmt;
use std::io::Read;
use std::path::Path;
use std::sync::{Mutex, PoisonError};

use super::tables::Tables;

const MAX_BYTES: usize = 256 << 10;

/// What the keys, kinds and events of an in-house convention mean. It outranks the built-in
/// dialects, which still apply; the default adds nothing to them. `docs/dialects.md` has the format.
///
/// ```
/// let mapping = spanbridge::Mapping::from_toml(
///     r#"
///     keys.input = "acme.asked"
///     keys.output = "acme.answered"
///     span_names.model = "ask *"
///     "#,
/// )?;
/// # Ok::<(), spanbridge::InvalidMapping>(())
/// ```
///
/// Each distinct mapping stays in memory until the program ends, so copies cost nothing.
#[derive(Clone, Copy, Default)]
pub struct Mapping(Option<&'static Tables>);

impl Mapping {
    /// Reads the text of a mapping file.
    pub fn from_toml(text: &str) -> Result<Self, InvalidMapping> {
        static KNOWN: Mutex<BTreeMap<String, &'static Tables>> = Mutex::new(BTreeMap::new());
        if text.len() > MAX_BYTES {
            let cause = format!("a mapping is larger than the limit of {} KiB", MAX_BYTES >> 10);
            return Err(InvalidMapping { file: None, line: None, cause });
        }
        let text = text.trim_start_matches('\u{feff}');
        let mut known = KNOWN.lock().unwrap_or_else(PoisonError::into_inner);
        if !known.contains_key(text) {
            let dialect = file::parse(text).map_err(|file::Mistake { offset, cause }| {
                let line = |at| text.bytes().take(at).filter(|byte| *byte == b'\n').count() + 1;
                InvalidMapping { file: None, line: offset.map(line), cause }
            })?;
            known.insert(text.into(), Box::leak(Box::new(Tables::new(Some(dialect)))));
        }
        Ok(Self(known.get(text).copied()))
    }

    /// Reads a mapping file.
    pub fn from_path(path: impl AsRef<Path>) -> Result<Self, InvalidMapping> {
        let mut text = String::new();
        let read = std::fs::File::open(&path)
            .and_then(|file| file.take(MAX_BYTES as u64 + 1).read_to_string(&mut text));
        read.map_err(|error| InvalidMapping { file: None, line: None, cause: error.to_string() })
            .and_then(|_| Self::from_toml(&text))
            .map_err(|error| InvalidMapping {
                file: Some(path.as_ref().display().to_string()),
                ..error
            })
    }

    pub(crate) fn tables(self) -> &'static Tables {
        self.0.unwrap_or_else(Tables::built_in)
    }
}

impl fmt::Debug for Mapping {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Mapping").field("is_default", &self.0.is_none()).finish()
    }
}

/// A mistake in a mapping. It displays as the file, the line and the cause.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct InvalidMapping {
    file: Option<String>,
    line: Option<usize>,
    cause: String,
}

impl InvalidMapping {
    /// The line, from 1, where one is at fault.
    pub fn line(&self) -> Option<usize> {
        self.line
    }
}

impl fmt::Display for InvalidMapping {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.file.iter().try_for_each(|file| write!(f, "{file}: "))?;
        self.line.iter().try_for_each(|line| write!(f, "line {line}: "))?;
        f.write_str(&self.cause)
    }
}

impl std::error::Error for InvalidMapping {}
