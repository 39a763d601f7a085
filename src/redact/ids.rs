//! Ids that hold something sensitive. One marker for all would merge different people and
//! conversations, so each gets a stand-in of its own.

use std::sync::LazyLock;

use regex::Regex;

use super::{Redactor, allow};
use crate::telemetry::SpanId;

const PREFIX: &str = "redacted_";

/// Keys of the ids by which records are told apart and put together, as [`allow::letters`].
static KEY: LazyLock<Regex> = LazyLock::new(|| {
    allow::built_in(
        "(?x-u) (?: session | conversation | thread | user | useraccount | installation
            | prompt | request | response ) (?:uu)?id$ | ^useremail$",
    )
});

/// The same for an id in every front and release, which is how it is erased by its original.
pub(crate) fn stand_in(id: &str) -> String {
    format!("{PREFIX}{}", SpanId::derived(id.as_bytes()))
}

pub(super) fn is_stand_in(text: &str) -> bool {
    text.strip_prefix(PREFIX).is_some_and(|hash| allow::is_id_or_measure("span_id", hash))
}

pub(super) fn is_id_key(key: &str) -> bool {
    KEY.is_match(&allow::letters(key))
}

impl Redactor {
    /// What takes the place of an id, if it holds something sensitive.
    pub(super) fn id(&self, id: &str) -> Option<String> {
        let is_content = self.no_content && !allow::is_title(id);
        let is_safe = || is_stand_in(id) || allow::is_id_or_measure("span_id", id);
        ((is_content || self.detectors.scrub("", id).is_some()) && !is_safe()).then(|| stand_in(id))
    }
}
