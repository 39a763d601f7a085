//! Taking a history in: new entries become steps, results find their calls, and all become items.

use std::rc::Rc;
use std::sync::Arc;

use super::{CallState, Happening, REACH, Step, Thread};
use crate::observation::{Arguments, Call, CallResult, Code, Entry};
use crate::trace::{FunctionCall, FunctionCallOutput, Item, Message, Role, Status};

pub(super) const UNKNOWN_TOOL: &str = "unknown";

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Side {
    /// A model call's input; the first after a handoff may retell the history in its own words.
    Sent {
        handed_over: bool,
    },
    Reply,
    Recorded,
}

#[derive(Clone, Copy)]
pub(super) struct Origin {
    pub node: usize,
    pub side: Side,
}

/// `id` is that of the entry's event, and `call_id` the one that the trace uses for the call.
pub(super) fn item(entry: &Entry, id: &str, call_id: &str) -> Item {
    let status = if entry.is_cut() { Status::Incomplete } else { Status::Completed };
    let call_id = if call_id.is_empty() { entry.call_id().unwrap_or_default() } else { call_id };
    match entry {
        Entry::Said(said) => Message { status, ..said.to_message(id, said.parts.iter()) }.into(),
        Entry::Call(call) => FunctionCall {
            status,
            ..FunctionCall::new([id, "_call"].concat(), call_id, &call.name, &call.arguments.text)
        }
        .into(),
        Entry::Result(result) => FunctionCallOutput {
            status,
            ..FunctionCallOutput::new([id, "_output"].concat(), call_id, result.output.clone())
        }
        .into(),
    }
}

impl Thread<'_> {
    /// Gives the entries as items, and their steps in order, without the instructions.
    pub(super) fn admit(
        &mut self,
        entries: &[Rc<Entry>],
        mut found: Vec<Option<usize>>,
        origin: Origin,
    ) -> (Vec<Arc<Item>>, Vec<usize>) {
        let mut steps = Vec::with_capacity(entries.len());
        let mut instructions: Vec<u64> = Vec::new();
        // Where the calls are that the next results may answer.
        let mut open: Vec<usize> = Vec::new();
        let mut calls = 0;
        let mut at = 0;
        while let Some(entry) = entries.get(at) {
            if entry.as_result().is_some() {
                let count =
                    entries[at..].iter().take_while(|entry| entry.as_result().is_some()).count();
                self.answer(entries, at..at + count, &mut open, &mut found, origin);
                at += count;
                continue;
            }
            if entry.is_instruction() {
                let key = (
                    entry.key(),
                    instructions
                        .iter()
                        .rev()
                        .take(REACH)
                        .filter(|key| **key == entry.key())
                        .count(),
                );
                instructions.push(entry.key());
                let step =
                    self.instructions.get(&key).copied().or_else(|| self.cut_instruction(entry));
                let step = step.unwrap_or_else(|| self.introduce(entries, at, &found, origin));
                self.instructions.insert(key, step);
                self.improve(step, entry);
                found[at] = Some(step);
            } else if entry.is_conversation() {
                let step = found[at].unwrap_or_else(|| self.introduce(entries, at, &found, origin));
                self.improve(step, entry);
                self.steps[step].sent |= matches!(origin.side, Side::Sent { .. });
                found[at] = Some(step);
                steps.push(step);
                if entry.role() == Some(Role::User) {
                    open.clear();
                } else if entry.as_call().is_some() {
                    open.push(at);
                    calls += 1;
                    if origin.side == Side::Reply {
                        self.link_request(step, origin.node, calls - 1);
                    }
                }
            }
            at += 1;
        }
        let items = entries.iter().zip(found).map(|(entry, step)| {
            let known = step.map(|step| &self.steps[step]);
            let make = || match known {
                Some(step) => item(entry, &step.id, &step.call.id),
                None => item(entry, &format!("aside_{}", self.forest.nodes[origin.node].id), ""),
            };
            self.items.entry((step, Rc::as_ptr(entry))).or_insert_with(|| Arc::new(make())).clone()
        });
        (items.collect(), steps)
    }

    /// The system message that this one is a cut copy of, or the other way round.
    fn cut_instruction(&self, entry: &Entry) -> Option<usize> {
        let candidates = self
            .instructions
            .values()
            .copied()
            .filter(|step| entry.is_cut() || self.steps[*step].entry.is_cut());
        (self.instructions.len() <= REACH).then(|| {
            candidates.filter(|step| super::align::is_same(&self.steps[*step], entry)).min()
        })?
    }

    /// Keeps the fuller form of a step that was first seen cut off, or only in a tool span.
    fn improve(&mut self, at: usize, entry: &Rc<Entry>) {
        let step = &mut self.steps[at];
        let is_from_span = !step.sent
            && step.model.is_none_or(|model| model != step.node)
            && step.call.spans.contains(&step.node);
        if !entry.is_cut() && (step.entry.is_cut() || is_from_span) {
            step.entry = entry.clone();
            let steps = self.by_key.entry(entry.key()).or_default();
            if let Err(place) = steps.binary_search(&at) {
                steps.insert(place, at);
            }
            self.by_call_id.extend(entry.call_id().map(|id| (id.to_owned(), at)));
        }
    }

    pub(super) fn add_step(&mut self, entry: Rc<Entry>, node: usize, group: usize) -> usize {
        let at = self.steps.len();
        let span = self.forest.nodes[node].id.hex();
        let number =
            self.steps.last().filter(|last| last.node == node).map_or(0, |last| last.number + 1);
        let mut state = CallState::default();
        let id =
            format!("{}_{span}_{number}", if entry.as_call().is_some() { "tool" } else { "msg" });
        if let Entry::Call(call) = &*entry {
            let given =
                call.id.clone().filter(|id| *id != call.name && self.call_ids.insert(id.clone()));
            state.id = given.unwrap_or_else(|| format!("call_{span}_{number}"));
            self.by_call_id.extend(call.id.clone().map(|id| (id, at)));
            self.pending.push(at);
        }
        self.by_key.entry(entry.key()).or_default().push(at);
        self.steps.push(Step {
            id,
            entry,
            node,
            number,
            model: None,
            partial: false,
            earlier: false,
            call: state,
            group,
            sent: false,
            told: false,
            retold: false,
            round: self.round,
        });
        at
    }

    /// Makes a step of `entries[at]`, which no earlier history or reply had.
    fn introduce(
        &mut self,
        entries: &[Rc<Entry>],
        at: usize,
        found: &[Option<usize>],
        origin: Origin,
    ) -> usize {
        let entry = &entries[at];
        let before = at
            .checked_sub(1)
            .filter(|before| entry.is_reply() && entries[*before].is_reply())
            .and_then(|before| found[before]);
        let group = before.map_or(self.steps.len(), |before| self.steps[before].group);
        let is_retold = match origin.side {
            Side::Sent { handed_over } => {
                (handed_over && self.retells(entry))
                    || self.retells_call(entry, at.checked_sub(1).and_then(|before| found[before]))
            }
            _ => false,
        };
        let step = self.add_step(entry.clone(), origin.node, group);
        self.steps[step].retold = is_retold;
        let node = &self.forest.nodes[origin.node];
        let (start, end) = (node.start, node.end);
        // The text of a reply whose calls were recorded without it.
        let call_after = found
            .get(at + 1)
            .copied()
            .flatten()
            .filter(|_| entry.is_reply() && entries[at + 1].as_call().is_some());
        // What led to a known reply, whose own call did not record it.
        let next_known = found[at + 1..].iter().take(REACH).flatten().next();
        let lacks_input = |model: &usize| {
            self.forest.exchange(*model).is_some_and(|call| {
                call.input_cut || !call.input().iter().any(|entry| entry.is_conversation())
            })
        };
        let unrecorded = next_known
            .filter(|known| !self.steps[**known].sent)
            .and_then(|known| self.steps[*known].model)
            .filter(lacks_input);
        match (origin.side, call_after) {
            (Side::Reply, _) => {
                self.steps[step].model = Some(origin.node);
                if entry.as_call().is_none() {
                    self.timeline.push(end, Happening::Step(step));
                }
            }
            (_, Some(call)) => {
                self.steps[step].model = self.steps[call].model;
                let group = self.steps[call].group;
                self.timeline.insert_before(
                    step,
                    |later| matches!(later, Happening::Step(at) if *at == group),
                );
            }
            _ if is_retold => {}
            _ if unrecorded.is_some() => {
                let is_its_call = |later: &Happening| matches!(later, Happening::ModelCall { node, .. } if Some(*node) == unrecorded);
                self.timeline.insert_before(step, is_its_call);
            }
            _ => {
                let is_last_reply = entry.is_reply()
                    && entries[at..]
                        .iter()
                        .skip_while(|later| later.is_reply())
                        .take(REACH)
                        .all(|later| !later.is_reply());
                let lacks_output = |model: &usize| {
                    self.forest.exchange(*model).is_some_and(|exchange| exchange.output.is_none())
                };
                self.steps[step].model =
                    self.last_model.filter(|model| is_last_reply && lacks_output(model));
                self.timeline.push(start, Happening::Step(step));
            }
        }
        if let Some(model) =
            self.steps[step].model.filter(|_| matches!(origin.side, Side::Sent { .. }))
        {
            self.timeline
                .add_output(model, item(entry, &self.steps[step].id, &self.steps[step].call.id));
        }
        step
    }

    /// Ties a reply's call to its tool spans, and times it by them.
    fn link_request(&mut self, step: usize, model: usize, number: usize) {
        let spans = self.pairs.runs.get(&(model, number)).cloned().unwrap_or_default();
        match spans.iter().map(|span| self.forest.nodes[*span].start).min() {
            Some(start) => self.timeline.push_firm(start, Happening::Step(step)),
            None => self.timeline.push(self.forest.nodes[model].end, Happening::Step(step)),
        }
        (self.steps[step].call.request, self.steps[step].call.spans) =
            (Some((model, number)), spans);
    }

    /// Pairs a run of results with the open calls: by id, else by name, else by order.
    fn answer(
        &mut self,
        entries: &[Rc<Entry>],
        run: std::ops::Range<usize>,
        open: &mut Vec<usize>,
        found: &mut [Option<usize>],
        origin: Origin,
    ) {
        let with_id = |open: &[usize], at: usize| {
            let id = entries[at].call_id()?;
            open.iter().position(|call| entries[*call].call_id() == Some(id))
        };
        // Made-up ids can differ between a call and its result, and then even a match is chance.
        let is_stray = |at: usize| entries[at].call_id().is_some() && with_id(open, at).is_none();
        let trusts_ids = run.len() != open.len() || !run.clone().any(is_stray);
        for at in run.clone().filter(|_| trusts_ids) {
            found[at] = with_id(open, at).and_then(|place| found[open.remove(place)]);
        }
        for at in run {
            let Some(result) = entries[at].as_result() else { continue };
            let is_elsewhere = |step: &usize| {
                open.is_empty() || (trusts_ids && self.steps[*step].round != self.round)
            };
            let by_id = result.id.as_ref().and_then(|id| self.by_call_id.get(id)).copied();
            let known = by_id
                .filter(|step| self.steps[*step].call.answered != self.round)
                .filter(is_elsewhere);
            let mut in_order = || {
                let is_named = |call: &usize| {
                    entries[*call]
                        .as_call()
                        .is_some_and(|call| result.name.as_ref() == Some(&call.name))
                };
                let place = open.iter().position(is_named).or((!open.is_empty()).then_some(0))?;
                found[open.remove(place)]
            };
            let step = found[at]
                .or(known)
                .or_else(&mut in_order)
                .or_else(|| self.waiting_for(result, &entries[at]));
            let step = step.unwrap_or_else(|| self.call_for(result, origin));
            found[at] = Some(step);
            let state = &mut self.steps[step].call;
            state.answered = self.round;
            if state.shown.as_ref().is_none_or(|shown| shown.is_cut()) {
                state.shown = Some(entries[at].clone());
                if let Some(place) = self.pending.iter().rposition(|pending| *pending == step) {
                    self.pending.remove(place);
                }
            }
            // A history may hold a result without its call.
            self.steps[step].round = self.round;
        }
    }

    /// The call for a result whose history leaves calls out and whose id is of no help.
    fn waiting_for(&self, result: &CallResult, entry: &Rc<Entry>) -> Option<usize> {
        let fits = |step: &usize| {
            let Some(call) = self.steps[*step].entry.as_call() else { return false };
            self.steps[*step].call.answered != self.round
                && result.name.as_ref().is_none_or(|name| *name == call.name)
                && (result.id.is_none() || call.id.is_none() || result.name.is_some())
        };
        let recent = self.steps.len().saturating_sub(REACH)..self.steps.len();
        let was_shown = |step: &usize| {
            self.steps[*step].call.shown.as_ref().is_some_and(|shown| shown == entry)
        };
        let waiting = self
            .pending
            .iter()
            .copied()
            .skip(self.pending.partition_point(|step| *step < self.last_reply));
        recent.filter(was_shown).find(fits).or_else(|| waiting.take(REACH).find(fits))
    }

    fn call_for(&mut self, result: &CallResult, origin: Origin) -> usize {
        let name = result.name.clone().unwrap_or_else(|| UNKNOWN_TOOL.to_owned());
        let call =
            Call { id: result.id.clone(), name, arguments: Arguments::from_text(""), cut: false };
        let step = self.add_step(Rc::new(Entry::Call(call)), origin.node, self.steps.len());
        self.timeline.push(self.forest.nodes[origin.node].start, Happening::Step(step));
        self.report(Code::ToolCallMissing, origin.node, "the history has a tool result whose call is recorded nowhere, so its arguments are unknown");
        step
    }
}
