//! Which exceptions are failures of the run.

use foldhash::HashMap;
use serde_json::{Value, json};

use super::forest::Forest;
use super::reason;
use crate::conversation::nearest;
use crate::observation::{Kind, Note};
use crate::trace::EventKind;

/// A run failed if its outermost span did, or the last thing that its main agent did.
pub(super) fn of_run(forest: &Forest) -> Option<String> {
    let holder = forest.nearest(&[Kind::Agent, Kind::Tool, Kind::Work]);
    let last_outermost = |kinds: &[Kind]| {
        let outermost = forest.nodes.iter().zip(&holder).filter(|(_, holder)| holder.is_none());
        let nodes = outermost.map(|(node, _)| node).filter(|node| kinds.contains(&node.kind));
        nodes.max_by_key(|node| node.start)
    };
    let is_wrapper =
        |kind| matches!(kind, Kind::Plain | Kind::Grouping | Kind::Workflow | Kind::Task);
    let root = forest.nodes.first().filter(|root| is_wrapper(root.kind));
    let candidates =
        [last_outermost(&[Kind::Agent, Kind::Model]), last_outermost(&[Kind::Workflow]), root];
    candidates.into_iter().flatten().find_map(|node| node.error.as_deref()).map(reason)
}

/// Leaves one note for each exception that failed a call, a tool or a run. One that was caught
/// elsewhere, as in a poll or a hook, goes back to its source span's record.
pub(super) fn sift_exceptions(forest: &mut Forest, lean: bool) {
    let nodes = &mut forest.nodes;
    let is_work = |at: usize| {
        !matches!(nodes[at].kind, Kind::Plain | Kind::Grouping | Kind::Setup)
            || nodes[at].parent.is_none()
    };
    let above = nearest(nodes, is_work);
    let counts: Vec<bool> = (0..nodes.len())
        .map(|at| is_work(at) || above[at].is_some_and(|above| nodes[above].error.is_some()))
        .collect();
    // An exception is recorded again by each span that it passes through. The innermost stays.
    let mut thrown: HashMap<usize, String> = HashMap::default();
    for (at, node) in nodes.iter_mut().enumerate().rev() {
        let (mut latest, mut caught) = (thrown.remove(&at), Vec::new());
        node.notes.retain(|note| match &note.kind {
            EventKind::Error(error) if latest.as_ref() == Some(&error.message) => false,
            EventKind::Error(error) if counts[at] => {
                latest = Some(error.message.clone());
                true
            }
            EventKind::Error(error) => {
                caught.push(as_span_event(note, &error.message, error.traceback.as_deref()));
                false
            }
            _ => true,
        });
        if !caught.is_empty()
            && !lean
            && let Some(Value::Object(record)) = &mut node.source
        {
            let events = record.entry("events").or_insert_with(|| json!([]));
            events.as_array_mut().into_iter().for_each(|events| events.append(&mut caught));
        }
        if let Some((parent, message)) = node.parent.zip(latest) {
            thrown.entry(parent).or_insert(message);
        }
    }
}

fn as_span_event(note: &Note, message: &str, traceback: Option<&str>) -> Value {
    let mut attributes = note.metadata.clone();
    attributes.insert("exception.message".into(), message.into());
    attributes.extend(traceback.map(|text| ("exception.stacktrace".into(), text.into())));
    json!({"name": "exception", "time_unix_nano": note.time.to_string(), "attributes": attributes})
}
