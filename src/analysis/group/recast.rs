//! A stored Trace, read again with the roles that the user has named.

use std::iter::successors;

use foldhash::{HashMap, HashSet};
use serde_json::Value;

use super::ids::UsedIds;
use super::merge::{absorb_extra, member};
use super::replay::{Member, Reopened, Replay};
use super::weave::weave;
use crate::analysis::events::source_records;
use crate::conversation::{self, Finding};
use crate::named::Named;
use crate::observation::{Code, MarkedBy, Marker, Problems, SourcePlace};
use crate::telemetry::SpanId;
use crate::trace::{Event, EventKind, Item, Trace};

/// The Trace as it is, unless it has a call that `named` gives a role.
pub(crate) fn with_roles(mut trace: Trace, named: &Named) -> Trace {
    let names = Names::of(&trace);
    let calls = || trace.events().iter().filter(|it| matches!(it.kind, EventKind::ModelCall(_)));
    named.notice(calls().flat_map(|call| names.around(call)), true);
    let role =
        |call: &Event| names.around(call).find_map(|(id, it)| named.role(id, [it].into_iter()));
    let roles: HashMap<_, _> = calls().filter_map(|it| Some((it.id.clone(), role(it)?))).collect();
    if roles.is_empty() {
        return trace;
    }
    let spans = spans_to_reopen(trace.events(), &names, &roles);

    let (mut ids, mut replay) = (UsedIds::default(), Replay::default());
    let mut diagnostics = trace.diagnostics();
    let whole = member(&mut trace, &diagnostics, &mut ids);
    replay.add(0, Member { reopened: Some(Reopened { spans, roles: roles.clone() }), ..whole });
    let conversation = conversation::read(&replay.nodes);
    let mut problems = Problems::default();
    let guesses = conversation.findings.iter().filter(|it| matches!(it, Finding::Guess(_)));
    guesses.for_each(|guess| guess.report(&replay.nodes, &mut problems));
    diagnostics.retain(|it| it.kind() != Some(Code::ConversationGuessed));
    diagnostics.extend(problems.into_sorted());
    let agent = conversation.agent_names(&replay.nodes).swap_remove(0);

    let (mut events, agent_spans) = weave(replay, &conversation, &mut ids);
    let is_main = |call: &&mut Event| roles.get(&call.id).is_some_and(|it| it.0 == Marker::Main);
    for call in events.iter_mut().filter(is_main) {
        call.metadata.get_or_insert_default().insert("evidence".into(), "option".into());
    }
    let Trace { items, events, .. } = Trace::from_events(events, None).unwrap_or_default();
    let mut trace = Trace { items, events, span_id: None, ..trace };
    restate_metadata(&mut trace, agent, agent_spans);
    diagnostics.sort();
    diagnostics.iter().for_each(|diagnostic| trace.add_diagnostic(diagnostic));
    trace
}

/// The sub-agents and side calls that hold a named call, and those that could take the place of a
/// main call that is now on the side.
fn spans_to_reopen(
    events: &[Event],
    names: &Names,
    roles: &HashMap<String, (Marker, MarkedBy)>,
) -> HashSet<String> {
    let role = |event: &Event| roles.get(&event.id).map(|(marker, _)| *marker);
    let needs_main = events.iter().any(|it| it.span_id.is_none() && role(it) == Some(Marker::Side));
    let could_be_main = |event: &&Event| {
        let evidence = evidence(event);
        matches!(&event.kind, EventKind::SpanBegin(it) if it.parent_span_id.is_none())
            && (evidence == Some("circumstance") || (needs_main && evidence == Some("frame")))
    };
    let named = events.iter().filter(|event| role(event) == Some(Marker::Main));
    let holding = named.flat_map(|call| names.scopes_around(call)).map(str::to_owned);
    holding.chain(events.iter().filter(could_be_main).filter_map(|it| it.span_id.clone())).collect()
}

fn evidence(event: &Event) -> Option<&str> {
    event.meta("evidence")?.as_str()
}

fn agent(event: &Event) -> Option<&str> {
    event.meta("agent")?.as_str()
}

fn restate_metadata(trace: &mut Trace, agent: Option<String>, agent_spans: Vec<Value>) {
    let model = trace.events().iter().find_map(|event| match &event.kind {
        EventKind::ModelCall(call) if event.span_id.is_none() => Some(call.model.clone()),
        _ => None,
    });
    let message_count = trace.items.iter().filter_map(Item::as_message).count() as u64;
    trace.extra_mut().remove("diagnostics");
    let metadata = trace.metadata.get_or_insert_default();
    (metadata.agent, metadata.model, metadata.message_count) = (agent, model, Some(message_count));
    if !agent_spans.is_empty() {
        absorb_extra(
            metadata,
            [("agent_spans".to_owned(), agent_spans.into())].into_iter().collect(),
        );
    }
}

/// What a Trace knows of the spans and agents above its calls.
struct Names {
    sources: HashMap<SpanId, SourcePlace>,
    /// The source spans of tools and other work, whose calls have a conversation apart.
    sites: HashSet<SpanId>,
    /// The parent of each span pair.
    scopes: HashMap<String, Option<String>>,
    /// The span pairs of such work.
    work: HashSet<String>,
    /// The span pairs of agents that ran inside another.
    nested: HashSet<String>,
    /// The agents that made calls.
    agents: HashSet<String>,
}

impl Names {
    fn of(trace: &Trace) -> Self {
        let listed =
            ["agent_spans", "spans"].into_iter().filter_map(|it| trace.extra(it)?.as_array());
        let records = trace.events().iter().flat_map(source_records).chain(listed.flatten());
        let is_site = |event: &&Event| match &event.kind {
            EventKind::SpanBegin(_) => event.meta("evidence").is_none(),
            kind => matches!(kind, EventKind::FunctionCall(_)),
        };
        let sites = trace.events().iter().filter(is_site);
        let work = sites.clone().filter(|it| matches!(it.kind, EventKind::SpanBegin(_)));
        let nested = trace.events().iter().filter(|it| evidence(it) == Some("structure"));
        let scope = |event: &Event| match &event.kind {
            EventKind::SpanBegin(begin) => {
                Some((event.span_id.clone()?, begin.parent_span_id.clone()))
            }
            _ => None,
        };
        Self {
            sources: records.filter_map(SourcePlace::of).map(|place| (place.id, place)).collect(),
            sites: sites
                .flat_map(source_records)
                .filter_map(|it| Some(SourcePlace::of(it)?.id))
                .collect(),
            work: work.filter_map(|event| event.span_id.clone()).collect(),
            nested: nested.filter_map(|event| event.span_id.clone()).collect(),
            agents: trace.events().iter().filter_map(agent).map(str::to_owned).collect(),
            scopes: trace.events().iter().filter_map(scope).collect(),
        }
    }

    /// The names and ids that point at a call, the nearest first.
    fn around<'n>(&'n self, call: &'n Event) -> impl Iterator<Item = (SpanId, &'n str)> {
        let own = source_records(call).filter_map(|it| self.sources.get(&SourcePlace::of(it)?.id));
        let parent = |place: &&SourcePlace| self.sources.get(&place.parent?);
        let above = successors(own.clone().next(), parent).take(self.sources.len());
        let is_in_work = self.scopes_around(call).any(|scope| self.work.contains(scope));
        let is_nested = self.scopes_around(call).any(|scope| self.nested.contains(scope));
        let is_other_agent = move |name| Some(name) != agent(call) && self.agents.contains(name);
        // A name says nothing of the calls in a tool, in other work or in a sub-agent beneath it.
        let above = above.take_while(move |place| {
            let is_outer_agent = is_nested && place.names().any(is_other_agent);
            !is_in_work && !self.sites.contains(&place.id) && !is_outer_agent
        });
        agent(call)
            .map(|name| (SpanId::default(), name))
            .into_iter()
            .chain(own.chain(above).flat_map(|place| place.names().map(|name| (place.id, name))))
    }

    fn scopes_around<'n>(&'n self, call: &'n Event) -> impl Iterator<Item = &'n str> {
        let parent = |scope: &&str| self.scopes.get(*scope)?.as_deref();
        successors(call.span_id.as_deref(), parent).take(self.scopes.len())
    }
}
