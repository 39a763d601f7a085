//! Messages that came one to an event or log record, put in the order in which they were sent.
//!
//! Some libraries give all the records of a request one timestamp. So that shuffled or repeated
//! input gives the same Trace, the order of arrival decides only what nothing else can.

use std::collections::BTreeMap;
use std::rc::Rc;

use foldhash::{HashMap, HashSet};

use super::shape::{Message, Payload, Reader, Side, Speaker};
use super::signal::{Purpose, Signal};
use crate::observation::Entry;
use crate::telemetry::SpanId;
use crate::trace::Role;

/// The reader holds each distinct message once, so its address is its identity.
type Identity = *const Message;

type Instant = (u64, Option<u64>);

/// The messages of one instant, as they arrived.
type Tie = Vec<Rc<Message>>;

struct Turn {
    instant: Instant,
    message: Rc<Message>,
}

/// The messages in the log records of a whole trace.
#[derive(Default)]
pub(super) struct Logged {
    by_span: HashMap<SpanId, Vec<Turn>>,
    /// Requests resend the history, so this orders messages that tie in a later request.
    first_seen: HashMap<Identity, Instant>,
    earliest: Option<Instant>,
}

fn read(signals: &[Signal<'_>], reader: &mut Reader) -> Vec<Turn> {
    let turn = |signal: &Signal<'_>| {
        let Purpose::Message(speaker) = signal.purpose() else { return None };
        let instant = (signal.time, signal.log.map(|log| log.observed_time));
        Some(Turn { instant, message: reader.read_message(&signal.message_text(), speaker) })
    };
    signals.iter().filter_map(turn).collect()
}

/// Span events are in the order sent.
pub(super) fn in_events(events: &[Signal<'_>], reader: &mut Reader) -> Option<Payload> {
    history(read(events, reader).into_iter().map(|turn| turn.message).collect())
}

fn history(messages: Vec<Rc<Message>>) -> Option<Payload> {
    (!messages.is_empty()).then(|| Payload::of_messages(messages, Side::Input))
}

/// The replies among the signals, in order of their index.
pub(super) fn choices<'s>(
    signals: impl Iterator<Item = &'s Signal<'s>>,
    reader: &mut Reader,
) -> Option<Payload> {
    let mut texts: Vec<_> = signals
        .filter(|signal| signal.purpose() == Purpose::Choice)
        .map(Signal::message_text)
        .collect();
    texts.first()?;
    let index = |text: &str| {
        super::shape::with_json(text, |json| json.get("index")?.as_f64())
            .flatten()
            .map(|index| index as u64)
    };
    let mut payload = Payload::new(Side::Output);
    if texts.len() > 1 {
        texts.sort_by_cached_key(|text| index(text));
        payload.alternatives = texts.windows(2).all(|pair| index(&pair[0]) != index(&pair[1]));
    }
    payload.messages =
        texts.iter().map(|text| reader.read_message(text, Speaker::ASSISTANT)).collect();
    Some(payload)
}

impl Logged {
    pub fn new(logs: &BTreeMap<SpanId, Vec<Signal<'_>>>, reader: &mut Reader) -> Self {
        let mut logged = Self::default();
        for (span, signals) in logs {
            let turns = read(signals, reader);
            for turn in &turns {
                let seen =
                    logged.first_seen.entry(Rc::as_ptr(&turn.message)).or_insert(turn.instant);
                *seen = turn.instant.min(*seen);
            }
            logged.by_span.insert(*span, turns);
        }
        logged.earliest = logged.first_seen.values().min().copied();
        logged
    }

    /// One span's messages, and whether their order rests on the order of arrival.
    pub fn take(&mut self, span: SpanId) -> (Option<Payload>, bool) {
        let Some(turns) = self.by_span.remove(&span) else { return (None, false) };
        let ties = turns.chunk_by(|a, b| a.instant == b.instant);
        let ties: Vec<Tie> =
            ties.map(|tie| tie.iter().map(|turn| turn.message.clone()).collect()).collect();
        let arrived = dialogue_as_arrived(&ties);
        let mut guessed = false;
        let mut messages: Vec<_> =
            ties.into_iter().flat_map(|tie| self.untie(tie, &mut guessed)).collect();
        if let Some(arrived) =
            arrived.filter(|arrived| repeats(arrived).next().is_some() || !is_dialogue(&messages))
        {
            (messages, guessed) = (arrived, true);
        }
        (history(messages), guessed)
    }

    fn untie(&self, mut messages: Tie, guessed: &mut bool) -> Tie {
        if messages.len() == 1 {
            return messages;
        }
        let mut seen = HashSet::default();
        messages.retain(|message| seen.insert(Rc::as_ptr(message)));
        let first_seen = |message: &Rc<Message>| self.first_seen.get(&Rc::as_ptr(message)).copied();
        messages.sort_by_key(|message| (voice(message) != Voice::System, first_seen(message)));
        for new in messages.chunk_by_mut(|a, b| first_seen(a) == first_seen(b)) {
            let count = |wanted: &[Voice]| {
                new.iter().filter(|message| wanted.contains(&voice(message))).count()
            };
            if count(&[Voice::User]) > 1 || count(&[Voice::Reply, Voice::Calls]) > 1 {
                *guessed = true;
                continue;
            }
            // What opens a conversation comes before the calls it led to; a later user speaks last.
            let opens = first_seen(&new[0]) == self.earliest && count(&[Voice::Calls]) == 1;
            let calls: Vec<_> = new
                .iter()
                .flat_map(|message| message.entries.clone())
                .filter(|entry| entry.as_call().is_some())
                .collect();
            new.sort_by_cached_key(|message| {
                let answers = |call: &Rc<Entry>| {
                    message.entries.first().is_some_and(|result| result.call_id() == call.call_id())
                };
                let place = if opens && voice(message) == Voice::User {
                    Voice::Reply
                } else {
                    voice(message)
                };
                (place, calls.iter().position(answers))
            });
        }
        messages
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Voice {
    System,
    Reply,
    Calls,
    Results,
    User,
}

fn voice(message: &Message) -> Voice {
    match message.entries.last().map(|entry| &**entry) {
        Some(Entry::Call(_)) => Voice::Calls,
        Some(Entry::Result(_)) => Voice::Results,
        Some(Entry::Said(said)) if said.role == Role::User => Voice::User,
        Some(Entry::Said(said)) if said.role.is_instruction() => Voice::System,
        _ => Voice::Reply,
    }
}

/// The messages as they arrived, less any whole resend, if some tie and they make a proper dialogue.
///
/// A user who says "yes" twice gives identical records, and so does a resent batch. Only the
/// dialogue tells the two apart.
fn dialogue_as_arrived(ties: &[Tie]) -> Option<Vec<Rc<Message>>> {
    let is_sent = |times: &usize| {
        ties.iter().all(|tie| {
            let later = &tie[tie.len() / times..];
            tie.len().is_multiple_of(*times) && tie.iter().zip(later).all(|(a, b)| Rc::ptr_eq(a, b))
        })
    };
    let copies = (1..=ties.iter().map(Vec::len).min()?).rfind(is_sent)?;
    let runs = ties.iter().flat_map(|tie| tie[..tie.len() / copies].chunk_by(Rc::ptr_eq));
    let kept: Vec<_> = runs.map(|run| run[0].clone()).collect();
    let is_plausible = kept.len() > ties.len()
        && is_dialogue(&kept)
        && repeats(&kept).all(|voice| matches!(voice, Voice::User | Voice::Reply));
    is_plausible.then_some(kept)
}

fn repeats(messages: &[Rc<Message>]) -> impl Iterator<Item = Voice> {
    let mut seen = HashSet::default();
    let again = messages.iter().filter(move |message| !seen.insert(Rc::as_ptr(message)));
    again.map(|message| voice(message))
}

fn is_dialogue(messages: &[Rc<Message>]) -> bool {
    use Voice::*;
    let voices = messages.iter().map(|message| voice(message));
    let voices: Vec<_> = voices.skip_while(|voice| *voice == System).collect();
    let follows = |pair: &[Voice]| {
        matches!(pair, [User | Results, Reply | Calls] | [Reply, User] | [Calls | Results, Results])
    };
    voices.first() == Some(&User)
        && voices.windows(2).all(follows)
        && matches!(voices.last(), Some(User | Results))
}
