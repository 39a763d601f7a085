//! Finding the call that each call continues, through indexes of those before it.

use std::slice::from_ref;

use foldhash::{HashMap, HashMapExt};
use xxhash_rust::xxh3::xxh3_64;

use super::history::{ends_with_instruction, history_marks, prefix_hashes, prompt_of, reply_marks};
use super::{Lookup, Stretch, Threads, is_handoff};
use crate::conversation::outline::{Outline, encloses};
use crate::conversation::pairing::Pairs;
use crate::conversation::text::{holds, letters_of};
use crate::conversation::thresholds::{CLOCK_SLACK, is_distinctive};
use crate::observation::{Entry, Kind, Marker, Said};
use crate::trace::{Part, Role};

/// About how many keys a call is indexed under.
const KEYS_PER_CALL: usize = 19;

impl<'a> Threads<'a> {
    pub fn new(outline: &'a Outline<'a>, pairs: &'a Pairs) -> Self {
        let count = outline.nodes.len();
        let calls = outline.nodes.iter().filter(|node| node.kind == Kind::Model).count();
        let mut threads = Self {
            outline,
            pairs,
            stretches: Vec::new(),
            stretch_of: vec![usize::MAX; count],
            voice: vec![(None, None); count],
            previous: vec![None; count],
            next: vec![None; count],
            acted_on: HashMap::default(),
            index: HashMap::with_capacity(KEYS_PER_CALL * calls),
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
                Kind::Messages if node.is_aside() => {}
                Kind::Messages
                    if outline.exchange(at).input().last().is_some_and(|it| it.is_reply()) =>
                {
                    let writer = threads.find(Lookup::Site(site));
                    threads.index.extend(writer.map(|call| (Lookup::Answer(call), at)));
                }
                Kind::Tool | Kind::Handoff if is_handoff(outline, at) => {
                    let asker = threads.find(Lookup::Site(site));
                    threads.index.extend(asker.map(|asker| (Lookup::Handoff(site), asker)));
                }
                Kind::Tool => {
                    running.push(at);
                    if !pairs.requests.contains_key(&at) {
                        threads.index.insert(Lookup::Tool(outline.holder[at]), at);
                        let latest = threads.find(Lookup::Site(site));
                        let asker = latest.filter(|call| {
                            outline.holder[at].is_some()
                                && outline.holder[*call] == outline.holder[at]
                        });
                        threads.acted_on.extend(asker.map(|asker| (asker, at)));
                    }
                }
                _ => {}
            }
        }
        threads
    }

    fn add_call(&mut self, at: usize, running_tool: Option<usize>) {
        let (outline, node) = (self.outline, &self.outline.nodes[at]);
        let (exchange, holder, site) = (outline.exchange(at), outline.holder[at], outline.site[at]);
        let voice = (node.agent.as_deref(), exchange.instructions());
        let prefixes = prefix_hashes(exchange);
        let held = holder.map_or(1, |holder| holder as u64 + 2);
        let first_reply = exchange.input().iter().position(|entry| entry.is_reply());
        let opening = prefixes[first_reply.unwrap_or(exchange.input().len())] ^ held;
        // A short reply may be a classifier's label too, so the voice's own is looked for first.
        let scopes = [opening, voice.1.unwrap_or(held), held, 0];
        let (marker, frame) = (outline.marker(at), outline.certain_frame(at));
        let place = Lookup::Place(holder, voice.0, marker, frame, running_tool);
        self.voice[at] = voice;

        let by_id = exchange.previous_response.as_deref().map(Lookup::Response);
        let by_reply = by_id.and_then(|key| self.find(key));
        let by_reply = by_reply.or_else(|| self.last_writer(at, &prefixes, scopes));
        let has_question = exchange.input().iter().any(|entry| entry.role() == Some(Role::User));
        let by_input = if !has_question {
            // A call that shows no question of its own goes on with the last one in its place.
            self.find(place).filter(|_| by_reply.is_none() && marker != Some(Marker::Side))
        } else if exchange.input_cut && first_reply.is_some() {
            // A history whose end was cut off shows an old reply last.
            self.find(Lookup::Opening(opening))
        } else {
            // An input that lacks the reply just found is that of some other run.
            let last_reply = exchange.input().iter().rposition(|entry| entry.is_reply());
            let shortest = by_reply.and(last_reply).map_or(0, |last| last + 1);
            let mut longest_first = prefixes[shortest..].iter().rev().filter(|hash| **hash != 0);
            let extended = longest_first.find_map(|hash| self.find(Lookup::Input(*hash, voice)));
            extended.filter(|call| outline.sure_end(*call) <= node.start)
        };
        let earlier = by_reply.into_iter().chain(by_input).max_by_key(|it| outline.position[*it]);
        let is_retry = earlier != by_reply
            && earlier
                .is_some_and(|it| outline.exchange(it).input().len() == exchange.input().len());
        self.link(at, earlier, self.find(place), is_retry && has_question && !exchange.input_cut);

        let whole = Lookup::Input(prefixes[prefixes.len() - 1], voice);
        let keys = [place, whole, Lookup::Opening(opening), Lookup::Voice(holder, voice)];
        let response = exchange.response_id.as_deref().map(Lookup::Response);
        let handoff = (!node.handoffs.is_empty()).then_some(Lookup::Handoff(site));
        let marks = exchange.output().iter().flat_map(|entry| {
            reply_marks(entry).chain(entry.call_id().map(|id| xxh3_64(id.as_bytes())))
        });
        let replies = marks.flat_map(|mark| scopes.map(|it| Lookup::Reply(mark, it)));
        let keys = keys.into_iter().chain([Lookup::Site(site)]).chain(response).chain(handoff);
        let said = exchange.output().iter().filter(|entry| entry.role().is_some());
        let said = said.map(|entry| Lookup::Reply(entry.key(), prefixes[prefixes.len() - 1]));
        self.index.extend(keys.chain(replies).chain(said).map(|key| (key, at)));
    }

    /// The call that gave the last reply in a call's history. It is looked for in `scopes`, from the
    /// narrowest to the widest.
    fn last_writer(&self, at: usize, prefixes: &[u64], scopes: [u64; 4]) -> Option<usize> {
        let (exchange, voice) = (self.outline.exchange(at), self.voice[at]);
        let within = |mark| scopes.map(|scope| Lookup::Reply(mark, scope));
        let mut found = history_marks(exchange).flat_map(within).filter_map(|key| self.find(key));
        let nearest = found.find(|writer| !self.is_chance(*writer, at));
        // Several may have said the same, and then the history before it tells them apart.
        let last = exchange.input().iter().rposition(|entry| entry.is_reply());
        let said = last.filter(|at| exchange.input()[*at].role().is_some());
        let same_history = said.map(|at| Lookup::Reply(exchange.input()[at].key(), prefixes[at]));
        let is_better = |writer: &usize| {
            let is_later =
                |other: usize| self.outline.position[other] < self.outline.position[*writer];
            self.voice[*writer] != voice
                && !self.is_chance(*writer, at)
                && nearest.is_none_or(|other| self.voice[other] != voice || is_later(other))
        };
        same_history.and_then(|key| self.find(key)).filter(is_better).or(nearest)
    }

    /// Whether another voice only happened to give a reply that a history has too: it was answering
    /// the question that follows in that history, or it said one word to some other question.
    fn is_chance(&self, writer: usize, at: usize) -> bool {
        let (written, exchange) = (self.outline.exchange(writer), self.outline.exchange(at));
        if self.voice[writer] == self.voice[at] || written.calls().next().is_some() {
            return false;
        }
        let mut before_reply = exchange.input().iter().rev().skip_while(|entry| !entry.is_reply());
        let Some(question) = before_reply.find(|entry| entry.role() == Some(Role::User)) else {
            return false;
        };
        let [sent, asked, asked_next] =
            [&prompt_of(written)[..], from_ref(question), &prompt_of(exchange)].map(letters_of);
        let is_related = sent.contains(&asked) || asked.contains(&sent);
        (sent != asked && holds(&asked_next, &sent) && !holds(&asked, &sent))
            || (!is_related && written.output().iter().all(|entry| is_short(entry)))
    }

    /// Adds a call to the stretch that it resumes, or opens one with it.
    ///
    /// `earlier` is the call that its history continues, and `in_place` the last in the same place.
    fn link(&mut self, at: usize, earlier: Option<usize>, in_place: Option<usize>, is_retry: bool) {
        let (outline, exchange) = (self.outline, self.outline.exchange(at));
        let starts_afresh =
            |call: usize| (is_retry && self.asks_again(call, at)) || self.has_summary_by(call, at);
        let earlier = earlier.filter(|call| !starts_afresh(*call));
        // A call that is sent only what is new is still under the instructions.
        if let Some(voice) = earlier.map(|earlier| self.voice[earlier])
            && self.voice[at] == (voice.0, None)
            && !exchange.input().iter().any(|entry| entry.is_reply())
        {
            self.voice[at] = voice;
        }
        let Some(resumed) = self.resumed_call(at, earlier, in_place, is_retry) else {
            let goes_on = |call: &usize| {
                self.is_beside(*call, at)
                    && self.is_alike(*call, at)
                    && !ends_with_instruction(exchange)
            };
            let own = earlier.filter(goes_on);
            own.into_iter().for_each(|call| _ = self.next[call].get_or_insert(at));
            self.previous[at] = earlier;
            return self.open(at, earlier, own.is_some());
        };
        if self.voice[resumed] != self.voice[at] {
            self.index.remove(&Lookup::Handoff(outline.site[at]));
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
}

/// Whether it is a message so short that any call might have said it.
fn is_short(entry: &Entry) -> bool {
    let mut texts = entry.as_said().into_iter().flat_map(Said::spoken).filter_map(Part::text);
    entry.role().is_some() && !texts.any(is_distinctive)
}
