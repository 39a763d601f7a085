//! One trace's observations into a Trace. Nothing here knows an attribute or a framework.
//!
//! The steps: spans that describe one call become one (`merge`); an agent's own record fills in
//! for model spans (`stand_in`); `conversation` reads the calls and frames; and its answer becomes
//! events (`events`). No step recurses, so depth costs no stack.

mod cache;
mod events;
mod failure;
mod forest;
mod loop_usage;
mod merge;
mod model_call;
mod stand_in;
mod thresholds;

use std::mem::take;

use self::forest::Forest;
use crate::audit;
use crate::conversation::{self, Conversation};
use crate::named::Named;
use crate::observation::{Observations, SourceForm};
use crate::telemetry::TraceId;
use crate::trace::{EventKind, Item, Timestamp, Trace, TraceMetadata};

/// The version of what `docs/trace-format.md` describes.
const LAYOUT_VERSION: u32 = 1;

/// A trace whose conversation is known.
pub(crate) struct Assembly {
    forest: Forest,
    conversation: Conversation,
    /// Without its nodes and problems, which the forest has.
    run: Observations,
    start: Option<u64>,
    end: Option<u64>,
}

pub(crate) fn assemble(mut run: Observations, named: &Named, lean: bool) -> Assembly {
    let start = run.nodes.iter().map(|node| node.start).filter(|start| *start > 0).min();
    let end = run.nodes.iter().map(|node| node.end).max();
    let mut forest = Forest::new(take(&mut run.nodes), take(&mut run.problems));
    named.mark(&mut forest.nodes);
    failure::sift_exceptions(&mut forest, lean);
    merge::merge(&mut forest);
    loop_usage::hand_down(&mut forest);
    stand_in::adopt_calls(&mut forest);
    stand_in::add(&mut forest);
    forest.inherit();
    model_call::settle(&mut forest);
    let conversation = conversation::read(&forest.nodes);
    cache::include_in_input(&mut forest, &conversation.previous);
    conversation.findings.iter().for_each(|it| it.report(&forest.nodes, &mut forest.problems));
    Assembly { forest, conversation, run, start, end }
}

pub(crate) fn into_trace(
    Assembly { mut forest, conversation, run, start, end }: Assembly,
    trace_id: TraceId,
    lean: bool,
    form: SourceForm,
) -> Trace {
    let Observations { mut extra, other_ids, mut tags, .. } = run;
    let error = failure::of_run(&forest);
    let agent_nodes = conversation.scopes[0].agents(&forest.nodes);
    let names = conversation.agent_names(&forest.nodes);
    let agent = names[0].clone();
    extra.extend(conversation.scopes[0].run_labels(&forest.nodes));

    let mut trace = Trace::from_ordered_events(
        events::emit(&mut forest, &conversation, names, &other_ids, form),
        None,
    );
    if trace.user_messages().next().is_none() && trace.assistant_messages().next().is_none() {
        model_call::report_if_none(&mut forest);
    }
    let calls = || {
        trace.events().iter().filter_map(|event| match &event.kind {
            EventKind::ModelCall(call) => Some((event.span_id.is_none(), call)),
            _ => None,
        })
    };
    let counts = calls().filter_map(|(_, call)| call.usage.as_ref());
    let tokens =
        counts.flat_map(|usage| [usage.num_prompt_tokens, usage.num_completion_tokens]).flatten();
    let named = calls().find(|(is_main, call)| *is_main && call.model != model_call::UNKNOWN_MODEL);

    extra.insert("spanbridge_format".into(), LAYOUT_VERSION.into());
    let agent_spans = forest.take_sources(&agent_nodes);
    let other_spans = if lean { Vec::new() } else { forest.take_other_sources() };
    for (key, spans) in [("agent_spans", agent_spans), ("spans", other_spans)] {
        if !spans.is_empty() {
            extra.insert(key.into(), spans.into());
        }
    }
    tags.sort();
    tags.dedup();
    trace.metadata = Some(TraceMetadata {
        trace_id: Some(trace_id.hex()),
        source_type: Some("opentelemetry".into()),
        agent,
        model: named.map(|(_, call)| call.model.clone()),
        tags: Some(tags).filter(|tags| !tags.is_empty()),
        created_at: start.map(Timestamp::from_unix_nanos),
        total_time: start.zip(end).map(|(start, end)| seconds(start, end)),
        total_tokens: tokens.reduce(u64::saturating_add),
        message_count: Some(trace.items.iter().filter_map(Item::as_message).count() as u64),
        error,
        extra: Some(extra),
        ..TraceMetadata::default()
    });
    audit::check(&trace, &forest.nodes, &mut forest.problems);
    for diagnostic in forest.problems.into_sorted() {
        trace.add_diagnostic(&diagnostic);
    }
    trace
}

fn seconds(start: u64, end: u64) -> f64 {
    end.saturating_sub(start) as f64 / 1e9
}

/// What a failure is called when its span gives no reason.
fn reason(error: &str) -> String {
    if error.is_empty() { "error" } else { error }.to_owned()
}
