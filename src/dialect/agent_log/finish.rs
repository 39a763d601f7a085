//! What the agents' records add to the observations of their spans.

use std::rc::Rc;

use foldhash::HashMap;

use super::Topic;
use crate::dialect::Subject;
use crate::dialect::field::Field;
use crate::dialect::shape::{Payload, Side};
use crate::dialect::signal::Signal;
use crate::observation::{Call, Entry, Frame, Kind, Marker, Observation, Statement};

pub(in crate::dialect) fn finish(nodes: &mut [Observation], subjects: &[Subject<'_>]) {
    let mut asked: HashMap<_, Vec<Call>> = HashMap::default();
    let mut in_time: Vec<_> = (0..nodes.len()).filter(|at| subjects[*at].agent.is_some()).collect();
    in_time.sort_by_key(|at| nodes[*at].start);
    for &at in &in_time {
        let (node, Some(facts)) = (&mut nodes[at], &subjects[at].agent) else { continue };
        node.marker = node.marker.or(facts.marker);
        // Records that give both ends of a step time it as well as a span does.
        node.from_logs &= facts.kind == Some(Kind::Model) && node.start == node.end;
        node.error = node.error.take().filter(|it| !it.is_empty() || facts.error.is_none());
        node.error = node.error.take().or(facts.error.map(Into::into));
        if let Some(exchange) = &mut node.exchange {
            exchange.compacted |= facts.follows_compaction;
        }
        if let (Some(call), Some(run), Some(name)) = (facts.asked_by, &node.execution, &node.name)
            && let Some(arguments) = run.arguments.clone()
        {
            let (id, name) = (run.call_id.clone(), name.clone());
            asked.entry(call).or_default().push(Call { id, name, arguments, cut: false });
        }
        let is_prompt =
            |signal: &Signal<'_>| signal.matched().is_some_and(|it| it.topic() == Topic::Prompt);
        if subjects[at].fields.has(Field::Prompt) || subjects[at].signals.iter().any(is_prompt) {
            node.frame = Some(Box::new(prompt(&subjects[at])));
        }
        if node.kind == Kind::Agent && subjects[at].from_logs {
            node.name = subjects[at].fields.word(Field::AgentName);
        }
    }
    // A sub-agent's calls name it, and show when it is only the agent's helper.
    let mut is_helper: HashMap<usize, bool> = HashMap::default();
    for &at in &in_time {
        let holder = nodes[at].parent.filter(|it| nodes[*it].marker == Some(Marker::SubAgent));
        if let Some(holder) = holder.filter(|_| nodes[at].kind == Kind::Model) {
            nodes[holder].name = nodes[holder].name.take().or(nodes[at].agent.clone());
            nodes[at].agent = nodes[holder].name.clone();
            *is_helper.entry(holder).or_insert(true) &= nodes[at].marker == Some(Marker::Side);
        }
    }
    for &at in in_time.iter().filter(|at| subjects[**at].listed_kind() == Some(Kind::Model)) {
        let source = subjects[at].fields.peek(Field::QuerySource);
        if let Some(source) = source.filter(|_| nodes[at].marker == Some(Marker::Side)) {
            nodes[at].agent = Some(source.into());
        }
    }
    for (holder, _) in is_helper.into_iter().filter(|(_, is_helper)| *is_helper) {
        nodes[holder].marker = Some(Marker::Side);
    }
    // A reply that was recorded as text alone also held the calls of the tools that then ran.
    for at in in_time {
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

fn prompt(subject: &Subject<'_>) -> Frame {
    let typed = subject.fields.sources(Field::Prompt).filter(|source| !source.text.is_empty());
    let mut input = Statement::default();
    let mut first = None;
    for source in typed {
        // A span and a record of one turn give the same text under two keys.
        if first.as_ref().is_none_or(|(key, _)| *key == source.slots[0].key) {
            let payload = Payload::of_text(&source.text, Side::Input);
            input.messages.extend(payload.messages.iter().flat_map(|it| it.entries.clone()));
            first = Some((source.slots[0].key, source.text.clone()));
        }
        if first.as_ref().is_some_and(|(_, text)| *text == source.text) {
            source.take();
        }
    }
    Frame { input, output: Statement::default(), is_certain: true }
}
