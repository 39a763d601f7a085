//! Taking a history in: the entries that no step has yet become steps.

use std::collections::VecDeque;
use std::rc::Rc;

use foldhash::HashMap;

use super::{Happening, Step, Transcript};
use crate::observation::Entry;
use crate::trace::Role;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ShownBy {
    Input,
    Reply,
    /// Messages that the application recorded itself.
    Record,
}

impl Transcript<'_> {
    /// Completes `found`, and returns the steps of the messages and calls in order.
    ///
    /// `silent` says which of the entries make no event if they are new.
    pub(super) fn admit(
        &mut self,
        entries: &[Rc<Entry>],
        found: &mut [Option<usize>],
        silent: &[bool],
        node: usize,
        time: u64,
        source: ShownBy,
    ) -> Vec<usize> {
        let mut steps = Vec::with_capacity(entries.len());
        let mut instructions: HashMap<u64, usize> = HashMap::default();
        // Where the calls are that the next results may answer.
        let mut open = VecDeque::new();
        let (mut at, mut requests, mut next_known) = (0, 0, 0);
        while let Some(entry) = entries.get(at) {
            let results = entries[at..].iter().take_while(|it| it.as_result().is_some()).count();
            if results > 0 {
                self.answer(entries, at..at + results, &mut open, found, node);
                at += results;
                continue;
            }
            let instruction = entry.is_instruction().then(|| {
                let count = instructions.entry(entry.key()).and_modify(|it| *it += 1).or_default();
                (entry.key(), *count)
            });
            if let Some(key) = instruction {
                found[at] =
                    self.instructions.get(&key).copied().or_else(|| self.cut_instruction(entry));
            } else if !entry.is_conversation() {
                at += 1;
                continue;
            }
            let step = found[at].unwrap_or_else(|| {
                let before =
                    at.checked_sub(1).filter(|it| entry.is_reply() && entries[*it].is_reply());
                let reply_start =
                    before.and_then(|it| found[it]).map(|it| self.steps[it].reply_start);
                let step =
                    self.add_step(entry.clone(), node, reply_start.unwrap_or(self.steps.len()));
                next_known = (next_known.max(at + 1)..found.len())
                    .find(|it| found[*it].is_some())
                    .unwrap_or(found.len());
                let next = found
                    .get(next_known)
                    .copied()
                    .flatten()
                    .map(|known| (known, next_known == at + 1));
                self.steps[step].is_silent = silent.get(at) == Some(&true);
                match source {
                    ShownBy::Reply => self.place_reply(step, &mut requests),
                    _ if self.stands_for_call(step) || self.steps[step].is_silent => {}
                    _ => self.place_late(step, next, &entries[at..], time, source),
                }
                step
            });
            self.improve(step, entry);
            found[at] = Some(step);
            self.instructions.extend(instruction.map(|key| (key, step)));
            if instruction.is_none() {
                self.steps[step].is_sent |= source == ShownBy::Input;
                steps.push(step);
            }
            if entry.role() == Some(Role::User) {
                open.clear();
            } else if entry.as_call().is_some() {
                open.push_back(at);
            }
            at += 1;
        }
        steps
    }

    /// The system message that this one is a cut copy of, or the other way round.
    fn cut_instruction(&self, entry: &Entry) -> Option<usize> {
        let view = self.last_call.map(|call| self.outline.exchange(call).input());
        let latest = view?.iter().take_while(|it| it.is_instruction());
        let mut known = latest.filter_map(|it| self.instructions.get(&(it.key(), 0)).copied());
        known.find(|it| {
            (entry.is_cut() || self.steps[*it].entry.is_cut()) && self.steps[*it].is_same(entry)
        })
    }

    /// Keeps the fuller form of a step that was first seen cut off, or only in a tool's run.
    fn improve(&mut self, at: usize, entry: &Rc<Entry>) {
        let step = &mut self.steps[at];
        if !entry.is_cut() && (step.entry.is_cut() || step.is_from_run()) {
            step.entry = entry.clone();
            let steps = self.by_key.entry(entry.key()).or_default();
            if let Err(place) = steps.binary_search(&at) {
                steps.insert(place, at);
            }
            self.index_call_id(at);
        }
    }

    fn index_call_id(&mut self, at: usize) {
        let Some(call) = self.steps[at].entry.as_call() else { return };
        if let Some(id) = &call.id {
            let known = self.by_call_id.entry(id.clone()).or_insert((at, *id != call.name));
            *known = (at, known.1 && known.0 == at);
        }
    }

    pub(super) fn add_step(&mut self, entry: Rc<Entry>, node: usize, reply_start: usize) -> usize {
        let (at, number) = (self.steps.len(), self.counts[node]);
        self.counts[node] += 1;
        self.by_key.entry(entry.key()).or_default().push(at);
        if let Some(call) = entry.as_call() {
            self.latest_calls.push_back(at);
            if call.cut || self.outline.nodes[node].execution.is_some() {
                self.vague_calls.entry(call.name.clone()).or_default().push_back(at);
            }
        }
        self.steps.push(Step {
            entry,
            node,
            number,
            model: None,
            evidence: None,
            is_earlier: false,
            is_silent: false,
            request: None,
            runs: Vec::new(),
            shown: None,
            handoff: None,
            started: Vec::new(),
            reply_start,
            place: None,
            is_sent: false,
            is_recorded: false,
            seen_in: self.round,
            answered_in: 0,
        });
        self.index_call_id(at);
        at
    }

    pub(super) fn schedule(&mut self, step: usize, time: u64, is_firm: bool) {
        self.steps[step].place = Some(self.timeline.push(time, is_firm, Happening::Step(step)));
        if self.steps[step].entry.role() == Some(Role::User) {
            self.last_question = Some(step);
        }
    }

    /// A part of a call's own reply. A request is timed by its first run.
    fn place_reply(&mut self, at: usize, requests: &mut usize) {
        let (step, nodes) = (&mut self.steps[at], self.outline.nodes);
        step.model = Some(step.node);
        if step.entry.as_call().is_some() {
            step.request = Some((step.node, *requests));
            step.runs =
                self.threads.pairs.runs.get(&(step.node, *requests)).cloned().unwrap_or_default();
            *requests += 1;
        }
        let run = step.runs.iter().map(|run| nodes[*run].start).min();
        let time = run.unwrap_or(nodes[step.node].end);
        self.schedule(at, time, run.is_some());
    }

    /// A step that only a history shows. `next` is the known step that follows it there, and whether
    /// it does so at once; `rest` is the history from this step on.
    fn place_late(
        &mut self,
        at: usize,
        next: Option<(usize, bool)>,
        rest: &[Rc<Entry>],
        time: u64,
        source: ShownBy,
    ) {
        let entry = &rest[0];
        let known = next.map(|(known, _)| &self.steps[known]);
        let lacks_input = |call: usize| {
            let exchange = self.outline.exchange(call);
            exchange.input_cut || !exchange.input().iter().any(|it| it.is_conversation())
        };
        let (model, before) = match known {
            // The text of a reply whose calls were recorded without it.
            Some(call)
                if entry.is_reply()
                    && next.is_some_and(|it| it.1)
                    && call.entry.as_call().is_some() =>
            {
                (call.model, self.steps[call.reply_start].place)
            }
            // What led to a known step, whose own record did not have it.
            Some(known) if !known.is_sent && known.model.is_none_or(lacks_input) => {
                (None, known.model.and_then(|call| self.places.get(&call).copied()).or(known.place))
            }
            // Nobody speaks in the middle of what is past: the application put this there.
            Some(_) if source == ShownBy::Input && entry.role() == Some(Role::User) => {
                self.steps[at].is_silent = true;
                return;
            }
            _ => {
                let lacks_output = |call: &usize| self.outline.exchange(*call).output.is_none();
                let is_last =
                    || !rest.iter().skip_while(|it| it.is_reply()).any(|it| it.is_reply());
                (
                    self.last_call
                        .filter(|call| entry.is_reply() && lacks_output(call) && is_last()),
                    None,
                )
            }
        };
        match before.or(self.asked_at) {
            Some(place) => self.timeline.insert_before(place, at),
            None => self.schedule(at, time, false),
        }
        self.steps[at].model = model;
        if source == ShownBy::Input {
            self.recover(at);
        }
    }

    /// Adds a step to the output of the call that wrote it.
    pub(super) fn recover(&mut self, step: usize) {
        let place = self.steps[step].model.and_then(|call| self.places.get(&call));
        if let Some(Happening::Call { recovered, .. }) = place.map(|it| self.timeline.get_mut(*it))
        {
            recovered.push(step);
        }
    }
}
