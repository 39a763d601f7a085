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

pub(super) struct Turn {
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

pub(super) fn read(signals: &[Signal<'_>], reader: &mut Reader) -> Vec<Turn> {
    let turn = |signal: &Signal<'_>| {
        let Purpose::Message(speaker) = signal.purpose() else { return None };
        let instant = (signal.time, signal.log.map(|log| log.observed_time));
        Some(Turn { instant, message: reader.read_message(&signal.message_text(), speaker) })
    };
    signals.iter().filter_map(turn).collect()
}

/// Span events are in the order sent.
pub(super) fn payload(turns: Vec<Turn>) -> Option<Payload> {
    let messages: Vec<_> = turns.into_iter().map(|turn| turn.message).collect();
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
    (!texts.is_empty()).then_some(payload)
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
        let turns = self.by_span.remove(&span).unwrap_or_default();
        let ties = turns.chunk_by(|a, b| a.instant == b.instant);
        let ties: Vec<Tie> =
            ties.map(|tie| tie.iter().map(|turn| turn.message.clone()).collect()).collect();
        let with_repeats = with_true_repeats(&ties);
        let mut guessed = with_repeats.is_some();
        let messages = with_repeats.unwrap_or_else(|| {
            ties.into_iter().flat_map(|tie| self.untie(tie, &mut guessed)).collect()
        });
        ((!messages.is_empty()).then(|| Payload::of_messages(messages, Side::Input)), guessed)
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

/// A user who says "yes" twice gives identical records, and so does a resent batch. They are true
/// repeats when the records, as they arrived and less any whole resend, make a proper dialogue.
fn with_true_repeats(ties: &[Tie]) -> Option<Vec<Rc<Message>>> {
    let is_sent = |times: &usize| {
        ties.iter().all(|tie| {
            let later = &tie[tie.len() / times..];
            tie.len().is_multiple_of(*times) && tie.iter().zip(later).all(|(a, b)| Rc::ptr_eq(a, b))
        })
    };
    let copies = (1..=ties.iter().map(Vec::len).min()?).rfind(is_sent)?;
    if ties.iter().all(|tie| tie.len() == copies) {
        return None;
    }
    let (mut kept, mut repeated, mut seen) = (Vec::new(), Vec::new(), HashSet::default());
    for tie in ties {
        for message in tie[..tie.len() / copies].chunk_by(Rc::ptr_eq).map(|run| &run[0]) {
            if !seen.insert(Rc::as_ptr(message)) {
                repeated.push(voice(message));
            }
            kept.push(message.clone());
        }
    }
    let voices: Vec<_> = kept
        .iter()
        .map(|message| voice(message))
        .skip_while(|voice| *voice == Voice::System)
        .collect();
    let follows = |pair: &[Voice]| {
        use Voice::*;
        matches!(pair, [User | Results, Reply | Calls] | [Reply, User] | [Calls | Results, Results])
    };
    let is_dialogue = voices.first() == Some(&Voice::User)
        && voices.windows(2).all(follows)
        && matches!(voices.last(), Some(Voice::User | Voice::Results));
    (is_dialogue
        && !repeated.is_empty()
        && repeated.iter().all(|voice| matches!(voice, Voice::User | Voice::Reply)))
    .then_some(kept)
}
