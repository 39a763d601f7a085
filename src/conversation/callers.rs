//! Which tool call each stretch ran inside, where its ancestors do not say.
//!
//! A *gap* is the time that a tool call took: its run, or else the wait between the request and the
//! call that is shown the result. A stretch that lies in several gaps belongs to the one whose
//! argument it was asked, or whose result it gave, or else to the innermost.

use std::cmp::Reverse;
use std::collections::{BTreeSet, VecDeque};

use foldhash::HashMap;

use super::quotes::Quotes;
use super::scope::Caller;
use super::text::{letters_of, strings_in, text_of};
use super::threads::{Threads, is_handoff};
use super::thresholds::{is_distinctive, is_most_of, length};
use crate::observation::{Arguments, Kind, Marker, letters, text_key};
use crate::trace::Output;

struct Gap<'a> {
    caller: Caller,
    /// The call that asked for the tool.
    asker: Option<usize>,
    start: u64,
    /// `None` while no result is known.
    end: Option<u64>,
    name: &'a str,
    arguments: Option<&'a Arguments>,
    result: Option<&'a Output>,
}

impl Gap<'_> {
    fn result_keys(&self) -> impl Iterator<Item = u64> {
        self.result.iter().flat_map(|it| strings_in(&it.text())).map(|text| result_key(&text))
    }
}

/// Inverted, so that a result is never taken for an argument with the same text.
fn result_key(text: &str) -> u64 {
    !text_key([text])
}

/// For each stretch, the tool call that ran it.
pub(super) fn find(threads: &Threads<'_>) -> Vec<Option<Caller>> {
    let outline = threads.outline;
    let gaps = if threads.stretches.len() > 1 { gaps(threads) } else { Vec::new() };
    let mut search = GapSearch::new(threads, gaps);
    let mut found: Vec<Option<usize>> = Vec::new();
    let mut callers = Vec::new();
    for (number, stretch) in threads.stretches.iter().enumerate() {
        let inherited =
            stretch.follows.filter(|_| stretch.thread != number).and_then(|it| found[it]);
        found.push(search.gap_of(number, inherited));
        let tool =
            outline.site[stretch.first].filter(|site| outline.nodes[*site].kind == Kind::Tool);
        // An agent that runs inside the handoff's tool, with the history, has taken over.
        let tool = tool.filter(|tool| !is_handoff(outline, *tool) || stretch.follows.is_none());
        callers.push(found[number].map(|gap| search.gaps[gap].caller).or(tool.map(Caller::Tool)));
    }
    callers
}

fn gaps<'a>(threads: &Threads<'a>) -> Vec<Gap<'a>> {
    let (outline, mut gaps) = (threads.outline, Vec::new());
    for &at in &outline.order {
        let node = &outline.nodes[at];
        if let Some(run) =
            node.execution.as_ref().filter(|_| !is_handoff(outline, at) && !outline.is_wrapper[at])
        {
            let asker = threads.pairs.requests.get(&at).map(|request| request.0);
            let reader = asker.and_then(|asker| threads.next[asker]).filter(|_| run.is_lazy);
            gaps.push(Gap {
                caller: Caller::Tool(at),
                asker,
                start: node.start,
                end: Some(reader.map_or(node.end, |next| outline.nodes[next].start.max(node.end))),
                name: node.name.as_deref().unwrap_or_default(),
                arguments: run.arguments.as_ref(),
                result: run.result.as_ref(),
            });
        }
        let exchange = outline.exchange(at);
        let mut unrun = (exchange.calls().enumerate())
            .filter(|(number, _)| !threads.pairs.runs.contains_key(&(at, *number)))
            .filter(|(_, call)| node.handoffs.iter().all(|handoff| handoff.tool != call.name))
            .peekable();
        if node.kind != Kind::Model || threads.is_forced(at) || unrun.peek().is_none() {
            continue;
        }
        let next = threads.next[at];
        let newest = next.iter().flat_map(|next| outline.exchange(*next).input().iter().rev());
        let results = newest.take_while(|it| !it.is_reply()).filter_map(|it| it.as_result());
        let results: HashMap<_, _> = results.map(|it| (it.id.as_deref(), &it.output)).collect();
        gaps.extend(unrun.map(|(number, call)| Gap {
            caller: Caller::Request((at, number)),
            asker: Some(at),
            start: outline.sure_end(at),
            end: next.map(|next| outline.nodes[next].start),
            name: &call.name,
            arguments: Some(&call.arguments),
            result: results.get(&call.id.as_deref()).copied(),
        }));
    }
    gaps.sort_by_key(|gap| gap.start);
    gaps
}

struct GapSearch<'a> {
    threads: &'a Threads<'a>,
    /// By start.
    gaps: Vec<Gap<'a>>,
    /// How many of them have begun.
    begun: usize,
    /// The last is the likeliest: the latest asker's, that has started nothing yet, in order.
    open: BTreeSet<(usize, bool, Reverse<usize>)>,
    arguments: Quotes,
    /// The gaps by the key of each argument, result and tool name.
    by_text: HashMap<u64, VecDeque<usize>>,
}

impl<'a> GapSearch<'a> {
    fn new(threads: &'a Threads<'a>, gaps: Vec<Gap<'a>>) -> Self {
        let (open, arguments, by_text) = Default::default();
        Self { threads, gaps, begun: 0, open, arguments, by_text }
    }

    fn rank(&self, gap: usize, is_idle: bool) -> (usize, bool, Reverse<usize>) {
        let (outline, Gap { asker, caller, .. }) = (self.threads.outline, &self.gaps[gap]);
        let owner = asker.or(outline.holder[caller.node()]);
        (owner.map_or(0, |owner| outline.position[owner]), is_idle, Reverse(gap))
    }

    /// Indexes the gaps that are open at `time`.
    fn advance(&mut self, time: u64) {
        while let Some(gap) = self.gaps.get(self.begun).filter(|gap| gap.start <= time) {
            if gap.end.is_none_or(|end| time <= end) {
                let argued = gap.arguments.iter().flat_map(|it| strings_in(&it.text));
                let mut keys: Vec<_> =
                    argued.map(|text| self.arguments.add(&letters([&*text]))).collect();
                keys.extend(gap.result_keys());
                keys.iter()
                    .for_each(|key| self.by_text.entry(*key).or_default().push_back(self.begun));
                self.open.insert(self.rank(self.begun, true));
            }
            self.begun += 1;
        }
    }

    fn gap_of(&mut self, number: usize, inherited: Option<usize>) -> Option<usize> {
        let (threads, stretch) = (self.threads, &self.threads.stretches[number]);
        if matches!(threads.outline.marker(stretch.first), Some(Marker::Main | Marker::Side)) {
            return None;
        }
        self.advance(stretch.start);
        let is_over = |it: &(_, _, Reverse<usize>)| {
            self.gaps[it.2.0].end.is_some_and(|end| end < stretch.start)
        };
        while self.open.last().is_some_and(is_over) {
            self.open.pop_last();
        }
        self.open.last()?;
        let gap = (inherited.filter(|gap| self.fits(*gap, number)))
            .or_else(|| self.by_text(number))
            .or_else(|| self.by_time(number))?;
        self.open.remove(&self.rank(gap, true));
        self.open.insert(self.rank(gap, false));
        Some(gap)
    }

    /// Whether a stretch lies in a gap, and is not the caller's own.
    fn fits(&self, gap: usize, number: usize) -> bool {
        let (threads, outline) = (self.threads, self.threads.outline);
        let (gap, stretch) = (&self.gaps[gap], &threads.stretches[number]);
        let (caller, site) = (gap.caller.node(), outline.site[stretch.first]);
        let thread_of = |call: usize| threads.stretches[threads.stretch_of[call]].thread;
        // A request that was never answered is open for as long as its agent runs.
        let end = gap.end.or_else(|| Some(outline.nodes[outline.agents(caller).next()?].end));
        end.is_none_or(|end| stretch.start < end && stretch.sure_end <= end)
            && outline.position[caller] < outline.position[stretch.first]
            && gap.asker.is_none_or(|asker| thread_of(asker) != stretch.thread)
            && (site == outline.site[caller] || site.is_none())
    }

    /// The gap whose argument is in the stretch's prompt, or whose result is its reply.
    fn by_text(&mut self, number: usize) -> Option<usize> {
        let (threads, stretch) = (self.threads, &self.threads.stretches[number]);
        let prompt = letters_of(&stretch.prompt);
        let mut asked = self.arguments.find(&prompt);
        // An argument that few calls have says most.
        asked.sort_by_key(|(argument, key)| {
            (self.by_text.get(key).map(VecDeque::len), Reverse(argument.len()))
        });
        let reply = threads.last_reply(number).map(|call| threads.outline.exchange(call).output());
        let answer = reply.map(|reply| result_key(&text_of(reply)));
        for (argument, key) in asked.into_iter().chain(answer.map(|key| ("", key))) {
            let Some(mut gaps) = self.by_text.remove(&key) else { continue };
            let is_over = |gap: &usize| self.gaps[*gap].end.is_some_and(|end| end < stretch.start);
            while gaps.front().is_some_and(is_over) {
                gaps.pop_front();
            }
            let is_sure = |gap: &Gap<'_>| match gap.caller {
                Caller::Request((asker, _)) if gap.end.is_none() => {
                    let question = &threads.stretches[threads.stretch_of[asker]].prompt;
                    (is_distinctive(argument) && stretch.follows.is_none())
                        && !prompt.contains(&letters_of(question))
                }
                // A check of the tool's result may well mention its arguments.
                Caller::Request(_) => {
                    answer.is_some_and(|key| gap.result_keys().any(|it| it == key))
                        || is_distinctive(argument)
                        || is_most_of(length(argument), length(&prompt))
                        || stretch.has_loop
                }
                Caller::Tool(_) => true,
            };
            let place =
                gaps.iter().position(|gap| self.fits(*gap, number) && is_sure(&self.gaps[*gap]));
            let gap = place.and_then(|place| gaps.remove(place));
            // To the back, so that of equal gaps each is taken once before any is taken again.
            gaps.extend(gap);
            self.by_text.insert(key, gaps);
            if gap.is_some() {
                return gap;
            }
        }
        None
    }

    /// The likeliest open gap, or one whose tool is named after the stretch's agent.
    fn by_time(&self, number: usize) -> Option<usize> {
        let (threads, stretch) = (self.threads, &self.threads.stretches[number]);
        let (name, instructions) = threads.voice[stretch.first];
        let is_lone_call = stretch.calls.len() == 1 && !stretch.has_loop && name.is_none();
        let tools = |call: usize| &threads.outline.exchange(call).tools;
        let may_be = |gap: &usize| {
            let Gap { caller, asker, end, .. } = self.gaps[*gap];
            let is_like_asker = instructions.is_some()
                && asker.is_some_and(|asker| {
                    threads.voice[asker] == (name, instructions)
                        && tools(asker) == tools(stretch.first)
                });
            let is_request = matches!(caller, Caller::Request(_));
            self.fits(*gap, number)
                && !is_like_asker
                && !(is_request && (end.is_none() || is_lone_call || stretch.follows.is_some()))
        };
        let mut fitting = self.open.iter().rev().map(|it| it.2.0).filter(may_be);
        let likeliest = fitting.next()?;
        let is_named = |gap: &usize| name.is_some_and(|name| self.gaps[*gap].name.contains(name));
        let mut others = fitting.take_while(|gap| {
            name.is_some()
                && !is_named(&likeliest)
                && self.gaps[*gap].name != self.gaps[likeliest].name
        });
        others.find(is_named).or(Some(likeliest))
    }
}
