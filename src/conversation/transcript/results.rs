//! Which call each result in a history answers: by id, else by name, else by order.

use std::collections::VecDeque;
use std::ops::Range;
use std::rc::Rc;

use foldhash::HashMap;

use super::Transcript;
use super::tools::UNKNOWN_TOOL;
use crate::conversation::scope::Finding;
use crate::observation::{Arguments, Call, CallResult, Entry};

impl Transcript<'_> {
    /// Pairs the results at `run` with the calls at `open`, both places in `entries`.
    pub(super) fn answer(
        &mut self,
        entries: &[Rc<Entry>],
        run: Range<usize>,
        open: &mut VecDeque<usize>,
        found: &mut [Option<usize>],
        node: usize,
    ) {
        let trusts_ids = pair_by_id(entries, run.clone(), open, found);
        for at in run {
            let Some(result) = entries[at].as_result() else { continue };
            let step = found[at].or_else(|| {
                let (known, _) = self.by_call_id.get(result.id.as_ref()?)?;
                let is_elsewhere = open.is_empty() || (trusts_ids && self.is_unseen(*known));
                (is_elsewhere && self.steps[*known].answered_in != self.round).then_some(*known)
            });
            let step = step.or_else(|| {
                let name = result.name.as_ref();
                let is_named = |call: &usize| {
                    name.is_none() || entries[*call].as_call().map(|it| &it.name) == name
                };
                found[open.remove(open.iter().position(is_named).unwrap_or(0))?]
            });
            // A call may be answered twice: by an approval and then by its tool, say.
            let step = step.or_else(|| {
                Some(self.by_call_id.get(result.id.as_ref()?)?.0)
                    .filter(|it| self.steps[*it].answered_in == self.round)
            });
            let step = (step.or_else(|| self.waiting_for(result, &entries[at])))
                .unwrap_or_else(|| self.missing_call(result, node));
            found[at] = Some(step);
            let call = &mut self.steps[step];
            // A history may hold a result without its call.
            let is_second = std::mem::replace(&mut call.answered_in, self.round) == self.round;
            call.seen_in = self.round;
            if call.shown.as_ref().is_none_or(|shown| shown.is_cut()) || is_second {
                call.shown = Some(entries[at].clone());
                self.by_result.entry(entries[at].key()).or_default().push(step);
            }
        }
    }

    /// The call for a result whose history leaves calls out and whose id is of no help.
    fn waiting_for(&mut self, result: &CallResult, entry: &Entry) -> Option<usize> {
        let steps = &self.steps;
        let fits = |step: &usize| {
            steps[*step].answered_in != self.round
                && steps[*step].entry.as_call().is_some_and(|call| {
                    result.name.as_ref().is_none_or(|name| *name == call.name)
                        && (result.id.is_none() || call.id.is_none() || result.name.is_some())
                })
        };
        let shown =
            self.by_result.get(&entry.key()).and_then(|steps| steps.iter().copied().find(fits));
        while self.latest_calls.front().is_some_and(|it| steps[*it].shown.is_some()) {
            self.latest_calls.pop_front();
        }
        let waiting = self.latest_calls.iter().copied().filter(|it| steps[*it].shown.is_none());
        shown.or_else(|| waiting.into_iter().find(fits))
    }

    fn missing_call(&mut self, result: &CallResult, node: usize) -> usize {
        let name = result.name.clone().unwrap_or_else(|| UNKNOWN_TOOL.to_owned());
        let call =
            Call { id: result.id.clone(), name, arguments: Arguments::from_text(""), cut: false };
        let step = self.add_step(Rc::new(Entry::Call(call)), node, self.steps.len());
        self.schedule(step, self.outline.nodes[node].start, false);
        self.findings.push(Finding::ResultWithoutCall(node));
        step
    }
}

/// Pairs the results whose ids are those of open calls. Returns whether ids can be believed.
fn pair_by_id(
    entries: &[Rc<Entry>],
    run: Range<usize>,
    open: &mut VecDeque<usize>,
    found: &mut [Option<usize>],
) -> bool {
    let id = |at: usize| entries[at].call_id();
    let is_in_order = run.len() <= open.len()
        && run.clone().zip(&*open).all(|(result, call)| id(result) == id(*call));
    if is_in_order {
        // Without ids, names say more than the order.
        for at in run.take_while(|at| id(*at).is_some()) {
            found[at] = open.pop_front().and_then(|call| found[call]);
        }
        return true;
    }
    let mut calls: HashMap<&str, VecDeque<usize>> = HashMap::default();
    for (id, call) in open.iter().filter_map(|call| Some((id(*call)?, *call))) {
        calls.entry(id).or_default().push_back(call);
    }
    // Made-up ids can differ between a call and its result, and then even a match is chance.
    if run.len() == open.len() && run.clone().filter_map(id).any(|id| !calls.contains_key(id)) {
        return false;
    }
    for at in run {
        found[at] = id(at).and_then(|id| found[calls.get_mut(id)?.pop_front()?]);
    }
    open.retain(|call| id(*call).is_none_or(|id| calls[id].binary_search(call).is_ok()));
    true
}
