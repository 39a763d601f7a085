//! The clues that have been learnt, and what follows from them.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Bound::{Excluded, Unbounded};

use super::{Address, Clue, Session};
use crate::telemetry::TraceId;

/// Where no prompt is marked, a request that follows a final answer by this long starts a turn.
const PAUSE: u64 = 1_000_000_000;
/// Log records are often timed in whole milliseconds.
const ROUNDING: u64 = 1_000_000;
const MOST_NESTED_AGENTS: usize = 16;

pub(crate) struct Router {
    /// By start.
    turns: Recent<(Session, u64), Turn>,
    /// By prompt id and time.
    work: Recent<((Session, u64), u64), TraceId>,
    /// The time of the prompt that has an id.
    prompts: Recent<(Session, u64), u64>,
    /// By start: the end and the trace.
    prompt_spans: Recent<(Session, u64), (u64, TraceId)>,
    /// Whether the records of an instant ask, and whether they answer.
    messages: Recent<(Session, u64), (bool, bool)>,
    /// The time of the latest log record.
    logged: Recent<Session, u64>,
    parents: Recent<Session, Session>,
    /// By id and time.
    responses: Recent<(u64, u64), TraceId>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Turn {
    trace: Option<TraceId>,
    prompt: Option<u64>,
    is_unique: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Resolved {
    pub trace: TraceId,
    /// No span will ever name this trace.
    pub is_derived: bool,
    /// The prompt or the span that it belongs to is not known, and may yet come.
    pub is_fallback: bool,
}

/// A map that forgets its oldest keys.
struct Recent<K, V> {
    map: BTreeMap<K, V>,
    order: VecDeque<K>,
    limit: usize,
}

impl<K: Ord + Copy, V: Ord + Copy> Recent<K, V> {
    fn new(limit: usize) -> Self {
        Self { map: BTreeMap::new(), order: VecDeque::new(), limit }
    }

    fn insert_with(&mut self, key: K, value: V, merge: fn(V, V) -> V) {
        if let Some(known) = self.map.get_mut(&key) {
            *known = merge(*known, value);
            return;
        }
        self.map.insert(key, value);
        if self.limit < usize::MAX {
            self.order.push_back(key);
        }
        if self.order.len() > self.limit {
            self.order.pop_front().map(|oldest| self.map.remove(&oldest));
        }
    }

    /// Of two values for one key the greater stays, whichever came first.
    fn insert(&mut self, key: K, value: V) {
        self.insert_with(key, value, V::max);
    }
}

impl<A: Ord + Copy, V: Copy> Recent<(A, u64), V> {
    fn at_or_before(&self, owner: A, time: u64) -> Option<(u64, V)> {
        let (key, value) = self.map.range((owner, 0)..=(owner, time)).next_back()?;
        Some((key.1, *value))
    }

    fn after(&self, owner: A, time: u64) -> Option<(u64, V)> {
        let (key, value) = self.map.range((Excluded((owner, time)), Unbounded)).next()?;
        (key.0 == owner).then_some((key.1, *value))
    }
}

impl Router {
    /// One that remembers this many clues of each kind.
    pub fn new(limit: usize) -> Self {
        Self {
            turns: Recent::new(limit),
            work: Recent::new(limit),
            prompts: Recent::new(limit),
            prompt_spans: Recent::new(limit),
            messages: Recent::new(limit),
            logged: Recent::new(limit),
            parents: Recent::new(limit),
            responses: Recent::new(limit),
        }
    }

    pub fn learn(&mut self, clue: Clue) {
        match clue {
            Clue::Prompt { session, time, id, is_unique, trace } => {
                self.turns.insert((session, time), Turn { trace, prompt: id, is_unique });
                if let Some(id) = id.filter(|_| is_unique) {
                    self.prompts.insert_with((session, id), time, u64::min);
                }
            }
            Clue::Work { session, time, prompt, trace } => {
                self.work.insert(((session, prompt), time), trace)
            }
            Clue::PromptSpan { session, start, end, trace } => {
                self.prompt_spans.insert((session, start), (end, trace));
            }
            Clue::Message { session, time, asks, answers } => {
                self.messages
                    .insert_with((session, time), (asks, answers), |a, b| (a.0 | b.0, a.1 | b.1));
                let next = self.messages.after(session, time).map(|(next, _)| next);
                [time].into_iter().chain(next).for_each(|time| self.review(session, time));
            }
            Clue::Logged { session, time } => self.logged.insert(session, time),
            Clue::SubAgent { session, parent } => self.parents.insert(session, parent),
            Clue::Response { id, time, trace } => self.responses.insert((id, time), trace),
        }
    }

    /// Decides anew whether the messages of one instant start a turn.
    fn review(&mut self, session: Session, time: u64) {
        let asks = self.messages.map.get(&(session, time)).is_some_and(|(asks, _)| *asks);
        let before = time.checked_sub(1).and_then(|it| self.messages.at_or_before(session, it));
        if asks && before.is_some_and(|(then, (_, answers))| answers && time - then >= PAUSE) {
            self.turns.insert((session, time), Turn::default());
        } else {
            self.turns.map.remove(&(session, time));
        }
    }

    pub fn resolve(&self, address: &Address) -> Resolved {
        let found = |trace| Resolved { trace, is_derived: false, is_fallback: false };
        if let Some(trace) = address.response.and_then(|id| self.response(id, address.time)) {
            return found(trace);
        }
        let has_prompt =
            |session: &Session| self.turns.at_or_before(*session, address.time).is_some();
        let agents_session = address.agents_session.filter(has_prompt);
        let (mut session, mut prompt) = (agents_session.unwrap_or(address.session), address.prompt);
        let logged = self.logged.map.get(&session).copied().unwrap_or_default();
        let named = prompt.and_then(|id| self.prompts.map.get(&(session, id)));
        let is_awaited = (address.response.is_some() && agents_session.is_none())
            || logged.saturating_add(ROUNDING) < address.needs_logs_until
            || (prompt.is_some() && named.is_none());
        let mut time = named.copied().unwrap_or(address.time);
        let mut derived = None;
        for _ in 0..MOST_NESTED_AGENTS {
            let turn = self.turns.at_or_before(session, time);
            let turn = turn.filter(|_| prompt.is_none() || named.is_some());
            time = turn.map_or(time, |(start, _)| start);
            let own = turn.and_then(|(_, turn)| turn.trace);
            let of_work = || match turn {
                Some((start, turn)) => self.work(session, turn.prompt?, start, address.time),
                None => Some(self.work.after((session, prompt?), 0)?.1),
            };
            if let Some(trace) = own.or_else(of_work).or_else(|| self.prompt_span(session, time)) {
                return found(trace);
            }
            let name = prompt
                .or(turn.map(|(start, it)| it.prompt.filter(|_| it.is_unique).unwrap_or(start)));
            let seed = name.map(|name| [&session.0[..], &name.to_be_bytes()].concat());
            derived = seed.map(|seed| TraceId::derived(&seed)).or(derived);
            let Some(parent) = self.parents.map.get(&session) else { break };
            (session, prompt) = (*parent, None);
        }
        Resolved {
            trace: derived.or(address.own).unwrap_or(address.session),
            is_derived: derived.is_some() || address.own.is_none(),
            is_fallback: is_awaited || (derived.is_none() && !self.has_messages(address)),
        }
    }

    fn has_messages(&self, address: &Address) -> bool {
        self.messages.at_or_before(address.session, address.time).is_some()
    }

    /// Local and mock servers repeat their ids: the last call before the record is the one.
    fn response(&self, id: u64, time: u64) -> Option<TraceId> {
        Some(self.responses.at_or_before(id, time).or_else(|| self.responses.after(id, time))?.1)
    }

    /// The trace of the turn's last work before `now`, else of its first.
    fn work(&self, session: Session, prompt: u64, start: u64, now: u64) -> Option<TraceId> {
        let last =
            self.work.at_or_before((session, prompt), now).filter(|(time, _)| *time >= start);
        let (time, trace) =
            last.or_else(|| self.work.after((session, prompt), start.saturating_sub(1)))?;
        self.turns.after(session, start).is_none_or(|(next, _)| time < next).then_some(trace)
    }

    fn prompt_span(&self, session: Session, time: u64) -> Option<TraceId> {
        let (_, (end, trace)) =
            self.prompt_spans.at_or_before(session, time.saturating_add(ROUNDING))?;
        (time <= end.saturating_add(ROUNDING)).then_some(trace)
    }
}
