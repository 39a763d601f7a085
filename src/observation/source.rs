//! The record of a source span, as `docs/trace-format.md` describes it.

use crate::json::write;
use crate::telemetry::{Attributes, Value};
use crate::trace::Object;

/// How much of a Trace the source spans make up, and in which form they are wanted.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SourceForm {
    /// Without unmapped attributes, and spans that became no event.
    pub is_lean: bool,
    /// For [`crate::trace::Prewritten`].
    pub is_json: bool,
}

#[derive(Debug)]
pub(crate) enum Source {
    Tree(Object),
    Json(Vec<u8>),
}

impl Source {
    /// `scratch` is only room to work in.
    pub fn json(record: Attributes<'_>, scratch: &mut Vec<u8>) -> Self {
        scratch.clear();
        Value::Map(record).write_json(scratch);
        Self::Json(scratch.clone())
    }

    pub fn into_json(self) -> Vec<u8> {
        match self {
            Self::Json(json) => json,
            Self::Tree(record) => {
                let mut json = Vec::new();
                write::object(&mut json, &record, write::value);
                json
            }
        }
    }

    pub fn into_tree(self) -> serde_json::Value {
        match self {
            Self::Tree(record) => record.into(),
            Self::Json(_) => unreachable!("a record is JSON only in a Trace that is prewritten"),
        }
    }
}
