//! Which call continues which.
//!
//! Calls that continue one another are a thread. A *stretch* is the part of a thread that answers
//! one prompt: the call that was sent it, the tool loop, retries, and the agents it was handed to.

use std::rc::Rc;

use foldhash::HashMap;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::outline::{CLOCK_SLACK, Outline, encloses};
use super::pairing::Pairs;
use super::text::{holds, letters_of, strings_in, structure_in, text_of};
use crate::observation::{Entries, Entry, Exchange, Kind, Marker, letters};
use crate::trace::{Part, Role};

/// How much of a long text tells it apart. Frameworks append to a reply before they resend it.
const OPENING: usize = 64;

/// Who a call speaks as: the agent's name, and the key of its instructions.
pub(super) type Voice<'a> = (Option<&'a str>, Option<u64>);

pub(super) struct Stretch {
    /// Its first call. An agent whose calls were not recorded is a stretch too, and this is its node.
    pub first: usize,
    pub calls: Vec<usize>,
    pub start: u64,
    pub end: u64,
    /// See [`Outline::sure_end`].
    pub sure_end: u64,
    /// The text in the user's role that ends the first call's input.
    pub prompt: Entries,
    /// The stretch whose reply that input has as its own.
    pub follows: Option<usize>,
    /// The first stretch of its thread.
    pub thread: usize,
    /// It used tools, and did not only answer.
    pub has_loop: bool,
}

pub(super) struct Threads<'a> {
    pub outline: &'a Outline<'a>,
    pub pairs: &'a Pairs,
    /// In order.
    pub stretches: Vec<Stretch>,
    /// For each call.
    pub stretch_of: Vec<usize>,
    pub voice: Vec<Voice<'a>>,
    /// The call that each call continues, and the next call of its thread.
    pub previous: Vec<Option<usize>>,
    pub next: Vec<Option<usize>>,
    /// The latest call so far under each [`Index`] key.
    index: HashMap<Index<'a>, usize>,
}

/// The ways in which an earlier node is found again.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Index<'a> {
    Response(&'a str),
    /// A mark of its reply; with the hash of its holder and opening, of its holder, or of nothing.
    Reply(u64, u64),
    /// Its whole input.
    Input(u64, Voice<'a>),
    /// Its holder, and its input up to the first reply.
    Opening(u64),
    Voice(Option<usize>, Voice<'a>),
    /// Its holder, agent, marker and certain frame, and the tool that was running.
    Place(Option<usize>, Option<&'a str>, Option<Marker>, Option<usize>, Option<usize>),
    /// The last call of a site, the last that asked for a handoff, and the last tool of a holder.
    Site(Option<usize>),
    Handoff(Option<usize>),
    Tool(Option<usize>),
}

impl<'a> Threads<'a> {
    pub fn new(outline: &'a Outline<'a>, pairs: &'a Pairs) -> Self {
        let count = outline.nodes.len();
        let mut threads = Self {
            outline,
            pairs,
            stretches: Vec::new(),
            stretch_of: vec![usize::MAX; count],
            voice: vec![(None, None); count],
            previous: vec![None; count],
            next: vec![None; count],
            index: HashMap::default(),
        };
        let mut running: Vec<usize> = Vec::new();
        for &at in &outline.order {
            let (node, site) = (&outline.nodes[at], outline.site[at]);
            while running.pop_if(|tool| outline.nodes[*tool].end <= node.start).is_some() {}
            match node.kind {
                Kind::Model => {
                    let tool = running.last().copied().filter(|tool| {
                        encloses(&outline.nodes[*tool], node) && outline.marker(at).is_none()
                    });
                    threads.add_call(at, tool);
                }
                Kind::Agent if outline.calls_beneath[at] == 0 => {
                    threads.voice[at].0 = node.name.as_deref();
                    threads.open(at, None, false);
                }
                Kind::Tool | Kind::Handoff if is_handoff(outline, at) => {
                    let asker = threads.find(Index::Site(site));
                    threads.index.extend(asker.map(|asker| (Index::Handoff(site), asker)));
                }
                Kind::Tool => {
                    running.push(at);
                    let is_unrequested = !pairs.requests.contains_key(&at);
                    threads
                        .index
                        .extend(is_unrequested.then_some((Index::Tool(outline.holder[at]), at)));
                }
                _ => {}
            }
        }
        threads
    }

    fn find(&self, key: Index<'a>) -> Option<usize> {
        self.index.get(&key).copied()
    }

    /// The latest call that wrote this reply or tool request.
    pub fn writer(&self, entry: &Entry) -> Option<usize> {
        let surest = reply_marks(entry).next()?;
        self.find(Index::Reply(surest, 0))
    }

    fn add_call(&mut self, at: usize, running_tool: Option<usize>) {
        let (outline, node) = (self.outline, &self.outline.nodes[at]);
        let (exchange, holder, site) = (outline.exchange(at), outline.holder[at], outline.site[at]);
        let voice = (node.agent.as_deref(), exchange.instructions());
        let prefixes = prefix_hashes(exchange);
        let held = holder.map_or(1, |holder| holder as u64 + 2);
        let first_reply = exchange.input().iter().position(|entry| entry.is_reply());
        let opening = prefixes[first_reply.unwrap_or(exchange.input().len())] ^ held;
        let (marker, frame) = (outline.marker(at), outline.certain_frame(at));
        let place = Index::Place(holder, voice.0, marker, frame, running_tool);
        self.voice[at] = voice;

        let by_id = exchange.previous_response.as_deref().map(Index::Response);
        let by_reply = by_id.and_then(|key| self.find(key)).or_else(|| {
            let within = |mark| [opening, held, 0].map(|scope| Index::Reply(mark, scope));
            history_marks(exchange).flat_map(within).find_map(|key| self.find(key))
        });
        let has_question = exchange.input().iter().any(|entry| entry.role() == Some(Role::User));
        let by_input = if !has_question {
            // A call that shows no question of its own goes on with the last one in its place.
            self.find(place).filter(|_| by_reply.is_none() && marker != Some(Marker::Side))
        } else if exchange.input_cut && first_reply.is_some() {
            // A history whose end was cut off shows an old reply last.
            self.find(Index::Opening(opening))
        } else {
            // An input that lacks the reply just found is that of some other run.
            let last_reply = exchange.input().iter().rposition(|entry| entry.is_reply());
            let shortest = by_reply.and(last_reply).map_or(0, |last| last + 1);
            let mut longest_first = prefixes[shortest..].iter().rev().filter(|hash| **hash != 0);
            let extended = longest_first.find_map(|hash| self.find(Index::Input(*hash, voice)));
            extended.filter(|call| outline.sure_end(*call) <= node.start)
        };
        let earlier = by_reply.into_iter().chain(by_input).max_by_key(|it| outline.position[*it]);
        let is_retry = earlier != by_reply
            && earlier
                .is_some_and(|it| outline.exchange(it).input().len() == exchange.input().len());
        self.link(at, earlier, self.find(place), is_retry && has_question && !exchange.input_cut);

        let whole = Index::Input(prefixes[prefixes.len() - 1], voice);
        let keys = [place, whole, Index::Opening(opening), Index::Voice(holder, voice)];
        let response = exchange.response_id.as_deref().map(Index::Response);
        let handoff = (!node.handoffs.is_empty()).then_some(Index::Handoff(site));
        let marks = exchange.output().iter().flat_map(|entry| {
            reply_marks(entry).chain(entry.call_id().map(|id| xxh3_64(id.as_bytes())))
        });
        let replies = marks.flat_map(|mark| [opening, held, 0].map(|it| Index::Reply(mark, it)));
        let keys = keys.into_iter().chain([Index::Site(site)]).chain(response).chain(handoff);
        self.index.extend(keys.chain(replies).map(|key| (key, at)));
    }

    /// Adds a call to the stretch that it resumes, or opens one with it.
    fn link(
        &mut self,
        at: usize,
        mut earlier: Option<usize>,
        in_place: Option<usize>,
        is_retry: bool,
    ) {
        let outline = self.outline;
        let has_other_tools = |call| {
            outline.exchange(call).tools != outline.exchange(at).tools
                && outline.nodes[call].error.is_none()
        };
        if is_retry
            && earlier.is_some_and(|call| has_other_tools(call) || self.asks_again(call, at))
        {
            earlier = None;
        }
        // A summary may stand in the assistant's role where the history was. That is no reply to it.
        let first = outline.exchange(at).input().iter().find(|entry| entry.is_conversation());
        let is_summary = |call: &usize| {
            let stretch = &self.stretches[self.stretch_of[*call]];
            let is_fork = stretch.prompt.is_empty()
                && stretch.follows.is_some()
                && stretch.thread == self.stretch_of[*call];
            first.is_some_and(|it| {
                it.role() == Some(Role::Assistant) && self.writer(it) == Some(*call)
            }) && outline.exchange(*call).calls().next().is_none()
                && (is_fork || !self.is_alike(*call, at))
        };
        earlier.take_if(|call| is_summary(call));
        let is_beside = |call: &usize| {
            let marker = |at| outline.marker(at).filter(|marker| *marker != Marker::Main);
            outline.site[*call] == outline.site[at] && marker(*call) == marker(at)
        };
        let in_turn = |call: &usize| {
            let frame = outline.certain_frame(at);
            is_beside(call) && (frame.is_none() || frame == outline.certain_frame(*call))
        };
        // A call that is sent only what is new is still under the instructions.
        let is_delta = !outline.exchange(at).input().iter().any(|entry| entry.is_reply());
        if let Some(voice) = earlier.map(|earlier| self.voice[earlier])
            && is_delta
            && self.voice[at] == (voice.0, None)
        {
            self.voice[at] = voice;
        }
        let by_history =
            earlier.filter(|call| in_turn(call) && (is_retry || self.resumes(*call, at)));
        let by_prompt = || {
            let latest = self.find(Index::Voice(outline.holder[at], self.voice[at]));
            latest.filter(|call| earlier.is_none() && in_turn(call) && self.grows(*call, at))
        };
        let by_handoff = || {
            let asker = self.find(Index::Handoff(outline.site[at]));
            asker.filter(|call| earlier.is_none() && self.takes_over(*call, at))
        };
        // Under one prompt, the calls that a library marks as main are one stretch whatever they show.
        let is_marked =
            outline.nodes[at].marker == Some(Marker::Main) && !outline.nodes[at].is_marked_by_user;
        let by_marker = in_place.filter(|_| is_marked && outline.certain_frame(at).is_some());
        let known = outline.nodes[at]
            .resumes
            .filter(|call| outline.position[*call] < outline.position[at])
            .or(by_marker);
        let Some(resumed) = known.or(by_history).or_else(by_prompt).or_else(by_handoff) else {
            let goes_on = earlier.is_some_and(|call| is_beside(&call) && self.is_alike(call, at))
                && !ends_with_instruction(outline.exchange(at));
            self.previous[at] = earlier;
            if let Some(earlier) = earlier.filter(|_| goes_on) {
                self.next[earlier].get_or_insert(at);
            }
            return self.open(at, earlier, goes_on);
        };
        if self.voice[resumed] != self.voice[at] {
            self.index.remove(&Index::Handoff(outline.site[at]));
        }
        let used_tool = outline.exchange(resumed).calls().next().is_some()
            || self.tool_between(resumed, at).is_some();
        (self.previous[at], self.stretch_of[at]) = (Some(resumed), self.stretch_of[resumed]);
        self.next[resumed].get_or_insert(at);
        let stretch = &mut self.stretches[self.stretch_of[at]];
        stretch.calls.push(at);
        stretch.end = stretch.end.max(outline.nodes[at].end);
        stretch.sure_end = stretch.sure_end.max(outline.sure_end(at));
        stretch.has_loop |= used_tool;
    }

    fn open(&mut self, at: usize, earlier: Option<usize>, goes_on: bool) {
        let (node, number) = (&self.outline.nodes[at], self.stretches.len());
        let is_call = node.kind == Kind::Model;
        let follows = earlier.map(|call| self.stretch_of[call]);
        let has_loop = self.runs_of(at).next().is_some();
        self.stretch_of[at] = number;
        self.stretches.push(Stretch {
            first: at,
            calls: Vec::from_iter(is_call.then_some(at)),
            start: node.start,
            end: node.end,
            sure_end: if is_call {
                self.outline.sure_end(at)
            } else {
                node.end.saturating_sub(CLOCK_SLACK)
            },
            prompt: if is_call { prompt_of(self.outline.exchange(at)) } else { Vec::new() },
            follows,
            thread: follows.filter(|_| goes_on).map_or(number, |it| self.stretches[it].thread),
            has_loop,
        });
    }

    /// Whether two calls speak as one agent, although its instructions may hold the date or a state.
    pub fn is_alike(&self, a: usize, b: usize) -> bool {
        let instructions = |at: usize| {
            let first = self.outline.exchange(at).input().first();
            first.filter(|entry| entry.is_instruction()).map(|entry| text_of([entry]))
        };
        let are_similar = || {
            let (a, b) = instructions(a).zip(instructions(b))?;
            let same = |(a, b): &(u8, u8)| a == b;
            let start = a.bytes().zip(b.bytes()).take_while(same).count();
            let end = a.bytes().rev().zip(b.bytes().rev()).take_while(same).count();
            Some(start >= OPENING || 2 * (start + end) >= a.len().min(b.len()))
        };
        let (first, second) = (self.voice[a], self.voice[b]);
        let is_unknown = self.outline.exchange(a).input.is_none()
            || [a, b].iter().any(|it| self.outline.exchange(*it).input_has_gaps);
        first == second || (first.0 == second.0 && (is_unknown || are_similar() == Some(true)))
    }

    /// Whether a call that continues `earlier` is still at work on the same prompt.
    fn resumes(&self, earlier: usize, at: usize) -> bool {
        let (before, exchange) = (self.outline.exchange(earlier), self.outline.exchange(at));
        let has_result = shows_result(exchange);
        let asked_for_tools = (before.calls().next().is_some()
            || before.finish_reasons == ["tool_call"])
            && (has_result || !self.is_forced(earlier));
        let prompt = prompt_of(exchange);
        if prompt.is_empty() || (exchange.input_cut && asked_for_tools) {
            // Another agent that is only shown the history, such as a judge, has no tools.
            let is_shown = exchange.tools.is_empty()
                && !before.tools.is_empty()
                && self.find(Index::Handoff(self.outline.site[at])).is_none();
            let is_same_agent =
                self.is_alike(earlier, at) || self.voice[at] == (self.voice[earlier].0, None);
            // An agent that has answered, and speaks again after another one, has been asked again.
            let is_uninterrupted =
                self.stretch_of[earlier] + 1 == self.stretches.len() || exchange.input().is_empty();
            return if asked_for_tools {
                is_same_agent || !is_shown
            } else {
                is_same_agent
                    && (has_result || (is_uninterrupted && !ends_with_instruction(exchange)))
            };
        }
        // Where a result should stand, text in the user's role is that result.
        !has_result && (asked_for_tools || self.observes(earlier, at, &letters_of(&prompt)))
    }

    /// Whether a call's reply is an answer that the model was made to give through a tool.
    pub fn is_forced(&self, call: usize) -> bool {
        let exchange = self.outline.exchange(call);
        exchange.forces_tool
            && exchange.calls().count() == 1
            && self.runs_of(call).next().is_none()
            && !self.next[call].is_some_and(|next| shows_result(self.outline.exchange(next)))
    }

    /// The last tool that ran between two calls, with no request but a reply's text.
    fn tool_between(&self, earlier: usize, at: usize) -> Option<usize> {
        let tool = self.find(Index::Tool(self.outline.holder[at]))?;
        (self.outline.position[earlier] < self.outline.position[tool]).then_some(tool)
    }

    /// Whether a prompt tells the model what a tool returned since its last call.
    fn observes(&self, earlier: usize, at: usize, prompt: &str) -> bool {
        let Some(tool) = self.tool_between(earlier, at).map(|tool| &self.outline.nodes[tool])
        else {
            return false;
        };
        let result = tool.execution.as_ref().and_then(|run| run.result.as_ref());
        let texts = result.map(|result| strings_in(&result.text())).unwrap_or_default();
        let mut texts = texts.iter().chain(&tool.error).map(|text| letters([&**text]));
        texts.any(|text| holds(prompt, &text) || (!text.is_empty() && prompt.ends_with(&text)))
    }

    /// Whether a call's prompt is that of `earlier` with what has happened since: a scratchpad.
    fn grows(&self, earlier: usize, at: usize) -> bool {
        let outline = self.outline;
        let (before, exchange) = (outline.exchange(earlier), outline.exchange(at));
        let (old, new) = (letters_of(&prompt_of(before)), letters_of(&prompt_of(exchange)));
        let shared = old.bytes().zip(new.bytes()).take_while(|(a, b)| a == b).count();
        let is_one_request = outline.frames(earlier).last() == outline.frames(at).last()
            && !outline.has_pause(outline.nodes[earlier].end, outline.nodes[at].start);
        (!old.is_empty() && new.len() > old.len() && 2 * shared >= old.len().min(2 * OPENING))
            && (self.observes(earlier, at, &new)
                || (is_one_request && holds(&new, &letters_of(before.output()))))
    }

    /// Whether a call with a history of its own is the agent that `asker` handed over to.
    fn takes_over(&self, asker: usize, at: usize) -> bool {
        let stretch = &self.stretches[self.stretch_of[asker]];
        let prompt = letters_of(&prompt_of(self.outline.exchange(at)));
        let start = self.outline.nodes[at].start;
        let was_declined = self.next[asker].is_some()
            && !self.outline.nodes[asker].handoffs.iter().any(|handoff| handoff.names_agent);
        (self.voice[asker] != self.voice[at] && !was_declined)
            && self.outline.marker(asker) == self.outline.marker(at)
            && self.outline.sure_end(asker) <= start
            && (!self.outline.has_pause(stretch.end, start)
                || prompt.is_empty()
                || holds(&prompt, &letters_of(&stretch.prompt)))
    }

    /// Whether a lone question that was just answered is the user's again, and no second try.
    fn asks_again(&self, earlier: usize, at: usize) -> bool {
        let outline = self.outline;
        let (before, exchange) = (outline.exchange(earlier), outline.exchange(at));
        let is_same_request = before.usage.input.is_some()
            && before.usage.input == exchange.usage.input
            && exchange.previous_response.is_none()
            && outline.holder[earlier] == outline.holder[at]
            && (outline.root[earlier] == outline.root[at] || outline.root[at] == at)
            && outline.frames(earlier).last() == outline.frames(at).last();
        let last =
            self.stretches[self.stretch_of[earlier]].calls.last().copied().unwrap_or(earlier);
        outline.nodes[last].error.is_none()
            && outline.exchange(last).output().iter().any(|entry| entry.role().is_some())
            && !exchange.input().iter().any(|entry| entry.is_reply())
            && !is_same_request
    }

    /// The last call of a stretch that gave a reply.
    pub fn last_reply(&self, stretch: usize) -> Option<usize> {
        let mut calls = self.stretches[stretch].calls.iter().copied();
        calls.rfind(|call| {
            self.outline.exchange(*call).output().iter().any(|it| it.is_conversation())
        })
    }

    pub fn reply(&self, stretch: usize) -> &[Rc<Entry>] {
        self.last_reply(stretch).map_or(&[], |call| self.outline.exchange(call).output())
    }

    /// Whether a stretch ended in words for a person, and not in data or a request for a tool.
    pub fn is_prose(&self, stretch: usize) -> bool {
        let reply = self.reply(stretch);
        !reply.is_empty()
            && reply.iter().all(|it| it.as_call().is_none())
            && structure_in(&text_of(reply)).is_none()
    }

    pub fn is_much_shorter(&self, stretch: usize, other: usize) -> bool {
        3 * letters_of(self.reply(stretch)).len() < 2 * letters_of(self.reply(other)).len()
    }

    /// The runs of the tools that a call asked for.
    pub fn runs_of(&self, call: usize) -> impl Iterator<Item = usize> {
        let requests = (0..self.outline.exchange(call).calls().count()).map(move |it| (call, it));
        requests.filter_map(|request| self.pairs.runs.get(&request)).flatten().copied()
    }

    /// What a stretch came up with: its last text, the strings in that, and its last arguments.
    pub fn products(&self, stretch: usize) -> Vec<String> {
        let Some(reply) = self.last_reply(stretch).map(|call| self.outline.exchange(call)) else {
            return Vec::new();
        };
        let text = text_of(reply.output());
        let mut products = structure_in(&text).map(|_| strings_in(&text)).unwrap_or_default();
        products.extend(reply.calls().flat_map(|call| strings_in(&call.arguments.text)));
        products.push(text);
        products.iter().map(|text| letters([&**text])).filter(|text| !text.is_empty()).collect()
    }
}

pub(super) fn is_handoff(outline: &Outline<'_>, at: usize) -> bool {
    let node = &outline.nodes[at];
    node.kind == Kind::Handoff
        || !node.handoffs.is_empty()
        || node.execution.as_ref().is_some_and(|run| run.hands_to.is_some())
}

/// Whether a finished history is followed by an order and not by the user's words, as for a summary.
fn ends_with_instruction(exchange: &Exchange) -> bool {
    let mut newest = exchange.input().iter().rev();
    newest.next().is_some_and(|entry| entry.is_instruction())
        && newest.find(|entry| entry.is_conversation()).is_some_and(|entry| entry.is_reply())
}

/// Whether an input has a tool's result after its last reply.
fn shows_result(exchange: &Exchange) -> bool {
    let mut newest = exchange.input().iter().rev().take_while(|entry| !entry.is_reply());
    newest.any(|entry| entry.as_result().is_some())
}

/// The messages in the user's role that end an input.
pub(super) fn prompt_of(exchange: &Exchange) -> Entries {
    let spoken = exchange.input().iter().rev().filter(|entry| entry.is_conversation());
    let mut prompt: Entries =
        spoken.take_while(|entry| entry.role() == Some(Role::User)).cloned().collect();
    prompt.reverse();
    prompt
}

/// The hash of each start of an input, from the empty one, which is zero, to the whole.
fn prefix_hashes(exchange: &Exchange) -> Vec<u64> {
    let mut hashes = vec![0];
    for entry in exchange.input() {
        let (last, is_text) = (hashes[hashes.len() - 1], entry.as_result().is_none());
        // Results are long, and the calls before them say as much.
        let key = if is_text { entry.key() } else { 0 };
        let hash = xxh3_64_with_seed(&key.to_le_bytes(), last);
        hashes.push(if entry.is_instruction() { last } else { hash });
    }
    hashes
}

/// The keys under which a reply is found again, the surer first.
fn reply_marks(entry: &Entry) -> impl Iterator<Item = u64> + use<> {
    let marks = match entry {
        Entry::Call(call) => [
            call.id.as_ref().map(|id| xxh3_64_with_seed(id.as_bytes(), call.key())),
            Some(call.key()),
        ],
        Entry::Said(said) if entry.is_reply() && entry.is_conversation() => {
            let text = said.spoken().find_map(Part::text).unwrap_or_default();
            let opening = text.trim_start().as_bytes().get(..OPENING);
            [Some(entry.key()), opening.map(|opening| xxh3_64_with_seed(opening, 1))]
        }
        _ => [None, None],
    };
    marks.into_iter().flatten()
}

/// The marks of the replies and results that precede a history's prompt, latest first.
fn history_marks(exchange: &Exchange) -> impl Iterator<Item = u64> {
    let is_models = |entry: &&Rc<Entry>| entry.is_reply() || entry.as_result().is_some();
    let tail = exchange.input().iter().rev().skip_while(move |entry| !is_models(entry));
    // Calls without results are a copy that was handed to another agent.
    let is_answered = tail.clone().next().is_some_and(|entry| entry.as_call().is_none());
    let tail = tail.take_while(move |entry| is_answered && entry.role() != Some(Role::User));
    let result = tail.clone().next().and_then(|entry| entry.as_result()?.id.as_ref());
    let result = result.map(|id| xxh3_64(id.as_bytes()));
    // An id says more than a text, unless the library makes ids up and repeats them.
    let is_call =
        tail.clone().find(|entry| entry.is_reply()).is_some_and(|it| it.as_call().is_some());
    let (first, last) = if is_call { (None, result) } else { (result, None) };
    first.into_iter().chain(tail.flat_map(|entry| reply_marks(entry))).chain(last)
}
