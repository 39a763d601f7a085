//! The one root span, from which backends fill their lists of traces.

use super::nodes::Nodes;
use super::{SpanRole, describe, values};
use crate::analysis::{events, question_and_answer};
use crate::export::keys;
use crate::telemetry::{Attributes, COUNT_LIMIT, Link, Span, SpanKind};
use crate::trace::{EventKind, Role, Trace};

/// Gives the tree exactly one span without a parent, and returns it.
///
/// A backend waits for such a span before it counts a trace as finished. So a parent outside the
/// Trace becomes a link, and several roots go under a new one.
pub(super) fn make_single(nodes: &mut Nodes<'_>) -> usize {
    let roots: Vec<_> = (0..nodes.all.len()).filter(|at| nodes.all[*at].parent.is_none()).collect();
    for &root in &roots {
        let span = &mut nodes.all[root].span;
        if let Some(span_id) = span.parent.take().filter(|_| span.links.len() < COUNT_LIMIT) {
            let mut attributes = Attributes::default();
            attributes.push(keys::LINK, "parent");
            span.links.push(Link {
                trace_id: span.trace_id,
                span_id,
                attributes,
                ..Link::default()
            });
        }
    }
    if let [only] = roots[..] {
        return only;
    }
    let root = nodes.add("root", u64::MAX, 0, false);
    let node = &mut nodes.all[root];
    (node.part, node.span.name, node.span.kind) =
        (SpanRole::Passed, "run".into(), SpanKind::Internal);
    for child in roots {
        nodes.all[child].parent = Some(root);
    }
    root
}

/// Says whose run it is, what was asked and what was answered.
pub(super) fn describe(root: &mut Span<'static>, trace: &Trace, content: bool) {
    describe::run(root, trace);
    if !content {
        return;
    }
    let is_agent = root.attributes.str(keys::OPERATION) == Some("invoke_agent");
    let (last_question, answer) = question_and_answer(trace);
    let question = opening_question(trace).or(last_question);
    for (key, text) in [(keys::INPUT, question), (keys::OUTPUT, answer)] {
        let Some(text) = text else { continue };
        // Other work's own input, such as a workflow's state, moves aside.
        if let Some(at) = root.attributes.0.iter().position(|(name, _)| name == key) {
            let (_, own) = root.attributes.0.remove(at);
            if !is_agent && own.as_str() != Some(&text) {
                root.attributes.push([keys::ORIGINAL, key].concat(), own);
            }
        }
        values::set(root, key, text);
    }
}

/// A span's input is what was there when it began, so a reader takes it for the first turn's.
fn opening_question(trace: &Trace) -> Option<String> {
    let all = events::of(trace);
    let mut own = all.iter().filter(|it| it.span_id == trace.span_id);
    own.find_map(|event| {
        let EventKind::Message(message) = &event.kind else { return None };
        let (role, text) = events::said(&message.item)?;
        let is_asked_now = role == Role::User && event.meta("earlier").is_none();
        (is_asked_now && !text.is_empty()).then(|| text.into_owned())
    })
}
