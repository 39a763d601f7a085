//! Facts about the whole run, which any span may state.

use xxhash_rust::xxh3::xxh3_64;

use super::Subject;
use super::field::Field;
use super::shape::with_json;
use crate::json::Document;
use crate::observation::Observations;
use crate::trace::Object;

const IDS: [(Field, &str); 5] = [
    (Field::Conversation, "conversation_id"),
    (Field::Session, "session_id"),
    (Field::User, "user_id"),
    (Field::Workflow, "workflow"),
    (Field::ExternalId, "external_id"),
];

/// The first span to state a fact decides it, so a sub-agent's own session does not.
pub(super) fn read(span: &Subject<'_>, run: &mut Observations) {
    for (field, name) in IDS {
        for slot in span.fields.slots(field) {
            let Some(word) = slot.word() else { continue };
            match run.extra.get(name) {
                Some(known) if *known != *word => {
                    run.other_ids.insert(xxh3_64(word.as_bytes()), word.into());
                    continue;
                }
                Some(_) => {}
                None => drop(run.extra.insert(name.into(), word.into())),
            }
            slot.take();
        }
        if span.is_outermost && !run.extra.contains_key(name) {
            run.extra.extend(hinted(span, field).map(|id| (name.to_owned(), id.into())));
        }
    }
    for (field, name) in [(Field::FinalOutput, "final_output"), (Field::RunMetadata, "metadata")] {
        if let Some(source) =
            span.fields.sources(field).next().filter(|_| !run.extra.contains_key(name))
        {
            let json =
                Document::parse(&source.text).ok().filter(|_| source.text.starts_with(['{', '[']));
            run.extra.insert(
                name.into(),
                json.map_or_else(|| source.text.as_ref().into(), |json| json.root().to_value()),
            );
            source.take();
        }
    }
    run.tags.extend(span.fields.words(Field::Tags));
}

/// The attribute stays in the span's record, as another turn of the run may give a label anew.
pub(super) fn labels(span: &Subject<'_>) -> Option<Box<Object>> {
    serde_json::from_str(&span.fields.peek(Field::RunLabels)?).ok()
}

/// What the metadata object that a framework attaches to its spans says of a field.
pub(super) fn hinted(span: &Subject<'_>, field: Field) -> Option<String> {
    let mut rows = span.fields.tables.lists.hints.iter().filter(|(listed, _)| *listed == field);
    rows.find_map(|(_, members)| hint(span, members))
}

/// The first of these members of that object.
pub(super) fn hint(span: &Subject<'_>, keys: &[&str]) -> Option<String> {
    span.fields.slots(Field::Hints).first()?;
    let mut sources = span
        .fields
        .sources(Field::Hints)
        .filter(|source| keys.iter().any(|key| source.text.contains(key)));
    sources.find_map(|source| {
        with_json(&source.text, |json| Some(json.any(keys)?.as_str()?.into_owned()))?
    })
}
