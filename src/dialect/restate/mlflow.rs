//! MLflow writes every attribute of a span as JSON, also those of other conventions.

use crate::json::Document;
use crate::telemetry::{Span, Value};

/// Takes the quotation marks off the strings. MLflow's own keys are always read as JSON.
pub(super) fn decode_values(span: &mut Span<'_>) {
    if !span.attributes.str("mlflow.traceRequestId").is_some_and(|id| id.starts_with('"')) {
        return;
    }
    let foreign = span.attributes.0.iter_mut().filter(|(key, _)| !key.starts_with("mlflow."));
    for (_, value) in foreign {
        let quoted = value.as_str().filter(|text| text.starts_with('"'));
        let decode = |text| Some(Document::parse(text).ok()?.root().as_str()?.into_owned());
        if let Some(text) = quoted.and_then(decode) {
            *value = Value::from(text);
        }
    }
}
