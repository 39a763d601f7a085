//! Weave's calls. A call's `summary` adds up those below it, so usage is read from the reply.

use super::layout::{Platform, fail};
use crate::read::alias::Field;
use crate::read::attributes::at;
use crate::read::scores;

pub(super) const CALL: Platform = Platform {
    recognises: |json| ["op_name", "trace_id", "id"].iter().all(|key| json.get(key).is_some()),
    fields: &[(Field::Name, &["op_name"]), (Field::Attributes, &[])],
    columns: &[
        ("attributes.weave.kind", "weave.span.kind"),
        ("inputs", "input.value"),
        ("output", "output.value"),
        ("thread_id", "gen_ai.conversation.id"),
    ],
    taken: &["exception"],
    prefix: "weave.",
    finish: |span, json| {
        // `weave:///entity/project/op/NAME:version`
        if let Some((_, op)) = span.name.rsplit_once("/op/") {
            span.name = op.split(':').next().unwrap_or(op).to_owned().into();
        }
        fail(span, json.get("exception"));
        scores::add(span, at(json, "summary.weave.feedback"));
    },
    ..Platform::PLAIN
};
