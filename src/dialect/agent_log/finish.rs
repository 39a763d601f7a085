//! What the agents' records add to the observations of their spans.

use std::rc::Rc;

use foldhash::{HashMap, HashSet};

use crate::dialect::definition::Topic;
use crate::dialect::field::Field;
use crate::dialect::retellings::Retellings;
use crate::dialect::shape::{Payload, Side};
use crate::dialect::signal::Signal;
use crate::dialect::{Subject, notes};
use crate::observation::{
    Authority, Call, Code, Entry, Frame, Kind, Marker, Observation, Problems,
};

pub(in crate::dialect) fn finish(
    nodes: &mut [Observation],
    subjects: &[Subject<'_>],
    retellings: &Retellings<'_, '_>,
    problems: &mut Problems,
) {
    let mut own: Vec<_> = (0..nodes.len()).filter(|at| subjects[*at].agent.is_some()).collect();
    if own.is_empty() {
        return;
    }
    own.sort_by_key(|at| nodes[*at].start);
    for &at in &own {
        describe(&mut nodes[at], &subjects[at]);
        add_prompt(&mut nodes[at], &subjects[at], retellings, problems);
    }
    name_agents(nodes, subjects, &own);
    add_asked_calls(nodes, subjects, &own);
    report_missing_results(nodes, &own, problems);
}

fn describe(node: &mut Observation, subject: &Subject<'_>) {
    let Some(facts) = &subject.agent else { return };
    node.marker = node.marker.or(facts.marker);
    // Records that give both ends of a step time it as well as a span does.
    node.from_logs &= facts.kind == Some(Kind::Model) && node.start == node.end;
    if let Some(error) = facts.error.filter(|_| node.error.as_ref().is_none_or(String::is_empty)) {
        node.error = Some(error.into());
    }
    if facts.matched.is_some_and(|it| it.topic() == Topic::Total) {
        node.facts.insert("aggregate".into(), true.into());
    }
    if let Some(exchange) = &mut node.exchange {
        exchange.compacted |= facts.follows_compaction;
    }
    if node.kind == Kind::Agent && subject.from_logs {
        node.name = subject.fields.word(Field::AgentName);
    }
}

fn add_prompt(
    node: &mut Observation,
    subject: &Subject<'_>,
    retellings: &Retellings<'_, '_>,
    problems: &mut Problems,
) {
    let is_prompt =
        |signal: &Signal<'_>| signal.matched().is_some_and(|it| it.topic() == Topic::Prompt);
    let sources: Vec<_> = subject.fields.sources(Field::Prompt).collect();
    if sources.is_empty() && !subject.signals.iter().any(is_prompt) {
        return;
    }
    let mut frame = Frame { authority: Authority::PromptRecord, ..Frame::default() };
    // A span and a record of one turn give the same text under two keys, and a sub-agent may be
    // given several prompts.
    for source in sources.iter().filter(|source| source.key() == sources[0].key()) {
        sources.iter().filter(|other| other.text == source.text).for_each(|other| other.take());
        if retellings.without_context(&source.text) == Some("") {
            let text = [("text", source.slots[0].value)].into_iter();
            node.notes.push(notes::custom("agent_notification", node.start, text));
        } else if !source.text.is_empty() {
            let payload = Payload::of_text(&source.text, Side::Input);
            frame.input.messages.extend(payload.messages.iter().flat_map(|it| it.entries.clone()));
        }
    }
    if sources.is_empty() {
        let message = format!("the prompt's text was not recorded: {}", problems.capture_hint);
        problems.report(Code::ContentNotCaptured, node.id, message);
    }
    node.frame = Some(Box::new(frame));
}

/// A sub-agent and its calls share a name, and a side call is named by its source.
fn name_agents(nodes: &mut [Observation], subjects: &[Subject<'_>], own: &[usize]) {
    let mut is_helper: HashMap<usize, bool> = HashMap::default();
    for &at in own.iter().filter(|at| subjects[**at].label.kind == Kind::Model) {
        let is_side = nodes[at].marker == Some(Marker::Side);
        if let Some(holder) =
            nodes[at].parent.filter(|it| nodes[*it].marker == Some(Marker::SubAgent))
        {
            nodes[holder].name = nodes[holder].name.take().or(nodes[at].agent.clone());
            nodes[at].agent = nodes[holder].name.clone();
            *is_helper.entry(holder).or_insert(true) &= is_side;
        }
        if let Some(source) = subjects[at].fields.peek(Field::QuerySource).filter(|_| is_side) {
            nodes[at].agent = Some(source.into());
        }
    }
    for (holder, _) in is_helper.into_iter().filter(|(_, is_helper)| *is_helper) {
        nodes[holder].marker = Some(Marker::Side);
    }
}

/// A reply that was recorded as text alone also held the calls of the tools that then ran.
fn add_asked_calls(nodes: &mut [Observation], subjects: &[Subject<'_>], own: &[usize]) {
    let mut asked: HashMap<_, Vec<Call>> = HashMap::default();
    for &at in own {
        let (node, asker) = (&nodes[at], subjects[at].agent.as_ref().and_then(|it| it.asked_by));
        if let (Some(asker), Some(run), Some(name)) = (asker, &node.execution, &node.name)
            && let Some(arguments) = run.arguments.clone()
        {
            let (id, name) = (run.call_id.clone(), name.clone());
            asked.entry(asker).or_default().push(Call { id, name, arguments, cut: false });
        }
    }
    for &at in own {
        let calls = asked.remove(&nodes[at].id);
        if let Some((calls, exchange)) = calls.zip(nodes[at].exchange.as_mut())
            && (exchange.is_raw[1] || !subjects[at].fields.has(Field::Output))
            && exchange.calls().next().is_none()
        {
            let calls = calls.into_iter().map(|call| Rc::new(Entry::Call(call)));
            exchange.output.get_or_insert_default().extend(calls);
            exchange.is_raw[1] = false;
        }
    }
}

/// An empty result would otherwise pass for a tool that had nothing to say.
fn report_missing_results(nodes: &[Observation], own: &[usize], problems: &mut Problems) {
    let sent = nodes.iter().filter_map(|node| node.exchange.as_ref()).flat_map(|it| it.input());
    let results = sent.filter_map(|entry| entry.as_result());
    let (mut ids, mut names) = (HashSet::default(), HashSet::default());
    for result in results {
        ids.extend(result.id.as_deref());
        // Some agents give a call another id in later histories.
        names.extend(result.name.as_deref());
    }
    let runs = nodes.iter().filter_map(|node| node.execution.as_ref());
    ids.extend(runs.filter(|run| run.result.is_some()).filter_map(|run| run.call_id.as_deref()));
    for node in own.iter().map(|at| &nodes[*at]).filter(|it| it.finished && it.error.is_none()) {
        let Some(run) = node.execution.as_ref().filter(|run| run.result.is_none()) else {
            continue;
        };
        let is_told = run.call_id.as_deref().is_some_and(|id| ids.contains(id))
            || node.name.as_deref().is_some_and(|name| names.contains(name));
        if !is_told {
            let message = format!("the tool's result was not recorded: {}", problems.capture_hint);
            problems.report(Code::ContentNotCaptured, node.id, message);
        }
    }
}
