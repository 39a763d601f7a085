//! The span that each step is to have, and the change that this makes to a trace's spans.

use foldhash::HashMap;

use super::join::{AgentStep, StepKind};
use super::witness::{Position, Witness};
use crate::dialect::attach::Attached;
use crate::dialect::definition::Topic;
use crate::dialect::signal::Signal;
use crate::dialect::subject::AgentSpan;
use crate::observation::Kind;
use crate::telemetry::{Span, SpanId};

/// The span of one step.
pub(super) struct Planned {
    pub id: SpanId,
    /// Where the real span is; `None` for one that is made up.
    pub real: Option<usize>,
    pub parent: Option<SpanId>,
    /// Whether `parent` is a step, under which a real span has to be moved.
    pub moves: bool,
    pub start: u64,
    /// Zero when no record tells of the end.
    pub end: u64,
    /// The record that lends a made-up span its name and its origin.
    pub model: Option<usize>,
    pub records: Vec<usize>,
    pub facts: AgentSpan,
}

pub(super) struct Plan {
    pub spans: Vec<Planned>,
    /// The records that tell of no step, and the span that keeps each.
    pub leftovers: Vec<(usize, SpanId)>,
}

pub(super) fn record_position(witness: &Witness<'_>) -> Option<usize> {
    if let Position::Record(at) = witness.position { Some(at) } else { None }
}

pub(super) fn planned(step: &AgentStep<'_, '_>, all: &[Signal<'_>]) -> Planned {
    let mut records: Vec<_> = step.witnesses.iter().filter_map(|it| record_position(it)).collect();
    records.sort_unstable();
    let first = step.witnesses[0];
    let closing = step.witnesses.iter().find(|it| matches!(it.topic, Topic::Call | Topic::Tool));
    let derived = || {
        let (time, name, rest) = all[records[0]].identity();
        SpanId::derived(format!("{time} {name} {rest}").as_bytes())
    };
    let kind = match step.kind {
        StepKind::Turn => Kind::Workflow,
        StepKind::Call => Kind::Model,
        StepKind::Tool => Kind::Tool,
        StepKind::SubAgent => Kind::Agent,
    };
    let is_rejected = step.witnesses.iter().any(|witness| witness.is_rejection());
    Planned {
        id: step.span().unwrap_or_else(derived),
        real: if let Position::Span(at) = first.position { Some(at) } else { None },
        parent: first.span,
        moves: false,
        start: step.start(),
        end: step.end().unwrap_or_default(),
        model: closing.and_then(|it| record_position(it)).or(records.first().copied()),
        records,
        facts: AgentSpan {
            dialect: step.witnesses.iter().find_map(|witness| Some(witness.matched?.dialect)),
            kind: Some(kind),
            error: is_rejected.then_some("the call was rejected"),
            ..AgentSpan::default()
        },
    }
}

impl Planned {
    /// A sub-agent that is known only by this step of its own.
    pub fn new_holder(&self) -> Self {
        let facts = AgentSpan { kind: Some(Kind::Agent), ..AgentSpan::default() };
        Self {
            id: SpanId::derived(&self.id.0),
            real: None,
            parent: None,
            moves: false,
            records: Vec::new(),
            facts: AgentSpan { dialect: self.facts.dialect, ..facts },
            ..*self
        }
    }
}

impl Plan {
    pub fn apply<'a>(
        self,
        spans: &mut Vec<Span<'a>>,
        records: &[Signal<'a>],
        claimed: &mut HashMap<SpanId, AgentSpan>,
        attached: &mut Attached<'a>,
    ) {
        for Planned { id, real, parent, moves, start, end, model, records: own, mut facts } in
            self.spans
        {
            match real {
                // Another instrumentation's span, of which the agent says nothing.
                Some(_) if facts.dialect.is_none() && own.is_empty() => continue,
                Some(at) => {
                    facts.matched = claimed.get(&id).and_then(|claim| claim.matched);
                    facts.sent_parent =
                        moves.then(|| std::mem::replace(&mut spans[at].parent, parent));
                }
                None => {
                    let model = model.map(|at| records[at]);
                    let log = model.and_then(|signal| signal.log);
                    let name = model.filter(|_| !own.is_empty()).map_or("agent", |it| it.name);
                    spans.push(Span {
                        span_id: id,
                        parent,
                        name: name.into(),
                        start,
                        end,
                        origin: log.map(|log| log.origin.clone()).unwrap_or_default(),
                        ..Span::default()
                    });
                    attached.made_up.insert(id);
                }
            }
            attached.by_span.entry(id).or_default().extend(own.iter().map(|at| records[*at]));
            claimed.insert(id, facts);
        }
        for (at, span) in self.leftovers {
            attached.by_span.entry(span).or_default().push(records[at].as_leftover());
        }
    }
}
