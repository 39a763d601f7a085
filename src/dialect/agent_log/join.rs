//! Witnesses into steps: by the ids that they share, else by the span that they name, else by order.
//!
//! A step has at most one witness of each kind. That keeps apart the calls of a server that repeats
//! its ids, and makes each attempt at a request a step of its own.

use std::borrow::Cow;
use std::cell::OnceCell;

use foldhash::HashMap;

use super::witness::{Witness, Word};
use crate::dialect::definition::Topic;
use crate::dialect::field::Field;
use crate::dialect::shape::{Reader, Side};
use crate::telemetry::SpanId;

/// How far the clocks of a span and of a record about it may disagree.
const SKEW: u64 = 50_000_000;
/// How long after the end of a step a record about it may still be written.
const LAG: u64 = 5_000_000_000;
/// A reply's record that follows the end of a call by less than this is that call's, although
/// another call is under way.
const SAME_MOMENT: u64 = 10_000_000;
/// How many steps of one agent are taken to be under way at once, where no id joins their records.
const MOST_CONCURRENT: usize = 256;
const MOST_ECHOES: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum StepKind {
    Turn,
    Call,
    Tool,
    SubAgent,
}

impl StepKind {
    fn of(witness: &Witness<'_>) -> Option<Self> {
        Some(match witness.topic {
            Topic::Prompt if witness.agent.is_some() => Self::SubAgent,
            Topic::Prompt => Self::Turn,
            Topic::Request | Topic::Call | Topic::Reply => Self::Call,
            Topic::Decision | Topic::ToolDetail | Topic::Tool => Self::Tool,
            Topic::SubAgent if witness.agent.is_some() => Self::SubAgent,
            _ => return None,
        })
    }

    fn id_fields(self) -> &'static [Field] {
        match self {
            Self::Call => &[Field::RequestId, Field::BodyId, Field::ResponseId],
            Self::Tool => &[Field::ToolCallId],
            Self::Turn => &[Field::PromptId],
            Self::SubAgent => &[],
        }
    }
}

/// One turn, model call, tool run or sub-agent.
pub(super) struct AgentStep<'s, 'w> {
    pub kind: StepKind,
    /// Its span first, if it has one. Empty once it has been joined to another.
    pub witnesses: Vec<&'s Witness<'w>>,
}

impl<'w> AgentStep<'_, 'w> {
    pub fn span(&self) -> Option<SpanId> {
        self.witnesses.first().filter(|witness| witness.is_span())?.span
    }

    pub fn word(&self, field: Field) -> Word<'w> {
        self.witnesses.iter().find_map(|witness| witness.word(field))
    }

    pub fn agent(&self) -> Word<'w> {
        self.witnesses.iter().find_map(|witness| witness.agent.clone())
    }

    fn stated_start(&self) -> Option<u64> {
        self.times(|witness| witness.start).min()
    }

    pub fn start(&self) -> u64 {
        self.stated_start().unwrap_or_else(|| self.first_time())
    }

    pub fn end(&self) -> Option<u64> {
        let replied =
            || self.witnesses.iter().rfind(|it| it.topic == Topic::Reply).map(|it| it.time);
        self.times(|witness| witness.end).max().or_else(replied)
    }

    /// A span's own times, else those of all records.
    fn times(&self, time: fn(&Witness<'w>) -> Option<u64>) -> impl Iterator<Item = u64> {
        let count = if self.span().is_some() { 1 } else { usize::MAX };
        self.witnesses.iter().take(count).filter_map(move |witness| time(witness))
    }

    fn first_time(&self) -> u64 {
        self.witnesses.iter().map(|witness| witness.time).min().unwrap_or_default()
    }

    pub fn has_failed(&self) -> bool {
        self.witnesses.iter().any(|witness| witness.has_failed)
    }

    fn overlaps_in_kind(&self, other: &Self) -> bool {
        self.witnesses.iter().any(|own| {
            other.witnesses.iter().any(|it| {
                (own.is_span() && it.is_span()) || (own.topic, own.name) == (it.topic, it.name)
            })
        })
    }

    /// Whether nothing that both state tells them apart.
    fn agrees_with(&self, other: &Self) -> bool {
        let differ = |field, same: fn(&str, &str) -> bool| {
            self.word(field).zip(other.word(field)).is_some_and(|(a, b)| !same(&a, &b))
        };
        let marker = |step: &Self| step.witnesses.iter().find_map(|witness| witness.marker());
        let exact = self.kind.id_fields().iter().chain(&[Field::PromptId, Field::ToolName]);
        !self.overlaps_in_kind(other)
            && !exact.into_iter().any(|field| differ(*field, |a, b| a == b))
            // A response names the model with its date or its variant.
            && !differ(Field::RequestModel, |a, b| a.starts_with(b) || b.starts_with(a))
            && marker(self).zip(marker(other)).is_none_or(|(a, b)| a == b)
    }

    /// How badly the times of `later` fit this step; `None` when they cannot be one.
    fn misfit(&self, later: &Self, is_latest: bool) -> Option<u64> {
        let batch = self.witnesses[0].batch;
        if batch.is_some() && later.witnesses.iter().any(|witness| witness.span == batch) {
            // Its records are written together at the end, in the order of the requests.
            return Some(0);
        }
        let (start, time) = (self.start(), later.first_time());
        let end = self.times(|witness| witness.end).max();
        let ends = later.times(|witness| witness.end).next().is_some();
        if time.saturating_add(SKEW) < start || (ends && end.is_some() && self.span().is_none()) {
            return None;
        }
        if end.is_some_and(|end| time > end.saturating_add(LAG)) {
            return None;
        }
        match (later.stated_start(), end) {
            (Some(began), Some(end)) if began > end.saturating_add(SKEW) => None,
            (Some(began), Some(end)) if began >= end && self.span().is_none() => None,
            (Some(began), _) => Some(began.abs_diff(start)),
            (None, Some(end)) => Some(time.abs_diff(end)),
            (None, None) => (is_latest || ends).then_some(SAME_MOMENT),
        }
    }
}

/// The steps, in order of their start.
pub(super) fn join<'s, 'w>(witnesses: &'s [Witness<'w>]) -> Vec<AgentStep<'s, 'w>> {
    let mut steps = by_ids(witnesses);
    by_order(&mut steps, true);
    // A hook may have changed a tool's arguments, or a limit cut them off.
    by_order(&mut steps, false);
    steps.retain(|step| step.witnesses.iter().any(|it| it.topic != Topic::ToolDetail));
    steps.sort_by_cached_key(AgentStep::start);
    steps
}

fn merge(steps: &mut [AgentStep<'_, '_>], from: usize, into: usize) {
    let moved = std::mem::take(&mut steps[from].witnesses);
    let has_span = moved.first().is_some_and(|witness| witness.is_span());
    let witnesses = &mut steps[into].witnesses;
    let place = if has_span { 0 } else { witnesses.len() };
    witnesses.splice(place..place, moved);
}

fn by_ids<'s, 'w>(witnesses: &'s [Witness<'w>]) -> Vec<AgentStep<'s, 'w>> {
    let mut in_time: Vec<_> = witnesses.iter().collect();
    in_time.sort_by_key(|it| if it.is_span() { it.time.saturating_sub(SKEW) } else { it.time });
    let mut steps: Vec<AgentStep<'s, 'w>> = Vec::new();
    let mut by_id: HashMap<(u8, Cow<'w, str>), usize> = HashMap::default();
    let mut by_span: HashMap<SpanId, usize> = HashMap::default();
    for witness in in_time {
        let Some(kind) = StepKind::of(witness) else { continue };
        let mut at = steps.len();
        steps.push(AgentStep { kind, witnesses: vec![witness] });
        let ids = |step: &AgentStep<'s, 'w>| -> Vec<_> {
            let stated = kind.id_fields().iter().map(|field| (*field, step.word(*field)));
            let agent = (Field::AgentId, step.agent().filter(|_| kind == StepKind::SubAgent));
            stated.chain([agent]).filter_map(|(field, id)| Some((field as u8, id?))).collect()
        };
        let mut linked: Vec<_> =
            ids(&steps[at]).iter().filter_map(|id| by_id.get(id).copied()).collect();
        let named = witness.span.and_then(|span| by_span.get(&span)).copied();
        linked.extend(named.filter(|it| steps[*it].agrees_with(&steps[at])));
        for other in linked {
            let (a, b) = (&steps[at], &steps[other]);
            // A sub-agent may be given more work, so its records repeat.
            let fits = (kind == StepKind::SubAgent && !witness.is_span()) || !a.overlaps_in_kind(b);
            if other != at && b.kind == kind && !b.witnesses.is_empty() && fits {
                let (from, into) = if a.span().is_some() { (other, at) } else { (at, other) };
                merge(&mut steps, from, into);
                at = into;
            }
        }
        by_id.extend(ids(&steps[at]).into_iter().map(|id| (id, at)));
        by_span.extend(steps[at].span().map(|span| (span, at)));
    }
    steps.retain(|step| !step.witnesses.is_empty());
    steps
}

/// By call id, the arguments in the models' replies.
fn asked_arguments(steps: &[AgentStep<'_, '_>]) -> HashMap<String, u64> {
    let (mut asked, mut reader) = (HashMap::default(), Reader::default());
    let calls = steps.iter().flat_map(|step| &step.witnesses).filter(|it| it.topic == Topic::Call);
    for source in calls.flat_map(|witness| witness.fields.sources(Field::Output)) {
        let reply = reader.read(&source.text, Side::Output, false).into_exchange(None);
        asked.extend(
            reply.calls().filter_map(|call| Some((call.id.clone()?, call.arguments.key_for("")))),
        );
    }
    asked
}

fn by_order(steps: &mut Vec<AgentStep<'_, '_>>, arguments_count: bool) {
    steps.sort_by_cached_key(|step| {
        step.first_time().saturating_sub(if step.span().is_some() { SKEW } else { 0 })
    });
    let is_open = |step: &AgentStep<'_, '_>| match step.kind {
        StepKind::Tool => true,
        StepKind::Call | StepKind::Turn => arguments_count,
        StepKind::SubAgent => false,
    };
    let asked = OnceCell::new();
    let mut arguments: Vec<_> = (steps.iter())
        .map(|step| {
            let stated = step.witnesses.iter().rev().filter(|it| it.topic == Topic::Tool);
            let in_reply = || {
                let id = step.witnesses[0].batch.and(step.word(Field::ToolCallId))?;
                asked.get_or_init(|| asked_arguments(steps)).get(&*id).copied()
            };
            let mut stated = Some(stated).filter(|_| arguments_count)?;
            stated.find_map(|witness| witness.arguments()).or_else(in_reply)
        })
        .collect();
    let mut lanes: HashMap<(StepKind, Word<'_>), Vec<usize>> = HashMap::default();
    for at in 0..steps.len() {
        let step = &steps[at];
        let lane = lanes.entry((step.kind, step.agent())).or_default();
        let reach = if step.span().is_none() && is_open(step) { MOST_CONCURRENT } else { 0 };
        let candidates = lane.iter().rev().take(reach).enumerate().filter_map(|(back, other)| {
            let misfit = steps[*other].misfit(step, back == 0)?;
            let same_arguments = arguments[at].zip(arguments[*other]).is_none_or(|(a, b)| a == b);
            let has_span = step.kind != StepKind::Turn || steps[*other].span().is_some();
            // Of two that fit equally well, tools go in order, and a call's earlier rival was given up.
            let rank = if step.kind == StepKind::Tool { *other } else { back };
            (same_arguments && has_span && steps[*other].agrees_with(step))
                .then_some(((misfit, rank), *other))
        });
        // One failure may be reported by each layer that it passes through.
        let repeated_failure = || {
            let is_echo = step.kind == StepKind::Call && step.stated_start().is_none();
            lane.last().copied().filter(|it| {
                is_echo
                    && step.has_failed()
                    && steps[*it].witnesses.len() < MOST_ECHOES
                    && steps[*it].has_failed()
            })
        };
        match candidates.min().map(|it| it.1).or_else(repeated_failure) {
            Some(other) => {
                arguments[other] = arguments[other].or(arguments[at]);
                merge(steps, at, other);
            }
            None => lane.push(at),
        }
    }
    steps.retain(|step| !step.witnesses.is_empty());
}
