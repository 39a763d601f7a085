//! One Trace from those of a conversation: their ids, times and metadata.

use std::borrow::Cow;

use foldhash::HashSet;
use serde_json::Value;

use super::ids::UsedIds;
use super::replay::{Member, Reopened, Replay};
use super::weave::weave;
use crate::analysis::usage::sum;
use crate::analysis::{Summary, events};
use crate::conversation::{self, Conversation, Finding};
use crate::observation::{Code, Problems};
use crate::trace::{Diagnostic, Item, Object, Trace, TraceMetadata};

/// The lists in `metadata.extra` to which every Trace adds.
const LISTS: [&str; 3] = ["trace_ids", "agent_spans", "spans"];

/// Merges the Traces of one conversation, given in the order that linking found.
pub(crate) fn merge(mut traces: Vec<Trace>) -> Trace {
    if traces.len() < 2 {
        return traces.pop().unwrap_or_default();
    }
    let summaries: Vec<_> = traces.iter().map(Summary::of).collect();
    let lengths = summaries.iter().map(|summary| summary.duration);
    let mut metadata = TraceMetadata {
        created_at: traces
            .iter()
            .filter_map(events::start)
            .min_by_key(|at| at.unix_nanos())
            .cloned(),
        total_time: events::extent(traces.iter().map(events::start).zip(lengths)),
        total_tokens: (summaries.iter().map(|summary| summary.tokens.total))
            .fold(None, |a, b| sum(a, b, u64::saturating_add)),
        ..TraceMetadata::default()
    };
    let mut merged = Trace { format: traces[0].format, ..Trace::default() };
    let (mut ids, mut replay, mut diagnostics) =
        (UsedIds::default(), Replay::default(), Vec::new());
    // The Traces whose guess is about how they end, which a later history shows.
    let mut open_ended = HashSet::default();
    for (number, mut trace) in traces.into_iter().enumerate() {
        diagnostics.push(trace.diagnostics());
        let ends_in_tool = trace.items.last().is_some_and(|it| it.as_function_output().is_some());
        let member = member(&mut trace, &diagnostics[number], &mut ids);
        open_ended.extend((member.reopened.is_some() || ends_in_tool).then_some(number));
        replay.add(number, member);
        absorb(&mut metadata, trace.metadata.unwrap_or_default());
        merged.unknown.extend(trace.unknown);
    }
    let mut tags = HashSet::default();
    metadata.tags.iter_mut().for_each(|all| all.retain(|tag| tags.insert(tag.clone())));

    let conversation = conversation::read(&replay.nodes);
    let diagnostics = still_true(diagnostics, &open_ended, &replay, &conversation);
    let (events, agent_spans) = weave(replay, &conversation, &mut ids);
    if !agent_spans.is_empty() {
        let extra = [("agent_spans".to_owned(), agent_spans.into())].into_iter().collect();
        absorb_extra(&mut metadata, extra);
    }
    // Now every event has a time or none has, so ordering cannot fail.
    let Trace { items, events, .. } = Trace::from_events(events, None).unwrap_or_default();
    metadata.message_count = Some(items.iter().filter_map(Item::as_message).count() as u64);
    merged = Trace { items, events, metadata: Some(metadata), ..merged };
    diagnostics.iter().for_each(|diagnostic| merged.add_diagnostic(diagnostic));
    merged
}

pub(super) fn member(trace: &mut Trace, diagnostics: &[Diagnostic], ids: &mut UsedIds) -> Member {
    let mut events = match events::with_all_calls(trace) {
        Cow::Owned(events) => events,
        Cow::Borrowed(_) => trace.events.take().unwrap_or_default(),
    };
    ids.make_unique(&mut events, &trace.span_id);
    let is_cut = |it: &&Diagnostic| {
        matches!(it.kind(), Some(Code::AttributesDropped | Code::ContentTruncated))
    };
    let has_guessed = diagnostics.iter().any(|it| it.kind() == Some(Code::ConversationGuessed));
    Member {
        reopened: has_guessed.then(|| Reopened::of_guess(&events)).flatten(),
        events,
        agent: trace.metadata.as_ref().and_then(|metadata| metadata.agent.clone()),
        cut_spans: diagnostics.iter().filter(is_cut).filter_map(|it| it.span_id.clone()).collect(),
    }
}

/// The Traces' diagnostics less those that the whole has settled, and the guesses that it needed.
fn still_true(
    of_traces: Vec<Vec<Diagnostic>>,
    open_ended: &HashSet<usize>,
    replay: &Replay,
    conversation: &Conversation,
) -> Vec<Diagnostic> {
    let links = conversation.previous.iter().enumerate().filter_map(|(at, it)| Some([at, (*it)?]));
    let across = links.map(|link| link.map(|at| replay.member_of[at])).filter(|it| it[0] != it[1]);
    let continued: HashSet<usize> = across.map(|[_, earlier]| earlier).collect();
    let (mut guesses, mut unpaired) = (Problems::default(), HashSet::default());
    for finding in &conversation.findings {
        match finding {
            Finding::Guess(_) => finding.report(&replay.nodes, &mut guesses),
            Finding::ResultWithoutCall(node) => _ = unpaired.insert(replay.member_of[*node]),
            _ => {}
        }
    }
    let (mut kept, mut guessed) = (Vec::new(), HashSet::default());
    let numbered = of_traces
        .into_iter()
        .enumerate()
        .flat_map(|(at, all)| all.into_iter().map(move |it| (Some(at), it)));
    for (member, diagnostic) in
        numbered.chain(guesses.into_sorted().into_iter().map(|it| (None, it)))
    {
        let is_among = |members: &HashSet<usize>| member.is_some_and(|it| members.contains(&it));
        kept.extend(
            match diagnostic.kind() {
                Some(Code::ConversationGuessed) => {
                    !(is_among(&continued) && is_among(open_ended))
                        && guessed.insert(diagnostic.span_id.clone())
                }
                Some(Code::ToolCallMissing) => is_among(&unpaired),
                _ => true,
            }
            .then_some(diagnostic),
        );
    }
    kept
}

/// Adds a later Trace's metadata. Names and ids are the first given; the outcome is the last.
fn absorb(all: &mut TraceMetadata, next: TraceMetadata) {
    let mut extra = next.extra.unwrap_or_default();
    if let Some(id) = &next.trace_id {
        extra.entry("trace_ids").or_insert_with(|| vec![id.clone()].into());
    }
    for (first, later) in [
        (&mut all.trace_id, next.trace_id),
        (&mut all.source_type, next.source_type),
        (&mut all.source_uri, next.source_uri),
        (&mut all.agent, next.agent),
        (&mut all.model, next.model),
    ] {
        *first = first.take().or(later);
    }
    all.error = next.error.or(all.error.take());
    all.unknown.extend(next.unknown);
    if let Some(tags) = next.tags {
        all.tags.get_or_insert_default().extend(tags);
    }
    if let Some(all) = &mut all.extra {
        all.remove("final_output");
    }
    extra.retain(|key, _| key != "revision" && key != "diagnostics");
    absorb_extra(all, extra);
}

pub(super) fn absorb_extra(all: &mut TraceMetadata, extra: Object) {
    for (key, value) in extra {
        let all = all.extra.get_or_insert_default();
        match (all.get_mut(&key), value) {
            (Some(Value::Array(list)), Value::Array(more)) if LISTS.contains(&&*key) => {
                list.extend(more)
            }
            (None, value) => drop(all.insert(key, value)),
            _ => {}
        }
    }
}
