//! Which trace a record belongs in, when its own trace id is missing or covers only one step.
//!
//! Each record gives a [`Destination`] and perhaps some [`Clue`]s. A [`Router`] that has learnt the
//! clues resolves an [`Address`] to a trace. The result depends on which clues it has, and never on
//! their order, so a front gets what `convert` gets if it waits for the records around one.

mod router;
#[cfg(feature = "processor")]
pub(crate) mod screen;

use xxhash_rust::xxh3::xxh3_64;

#[cfg(feature = "cli")]
pub(crate) use self::router::Resolved;
pub(crate) use self::router::Router;
use crate::dialect::{self, Placement, Tables};
use crate::telemetry::{Attributes, Log, Origin, Span, TraceId, Value};

/// Keys that tell one user from another where there is no conversation id.
const USERS: [&str; 8] = [
    "user.id",
    "enduser.id",
    "gen_ai.user.id",
    "user.email",
    "user.account_uuid",
    "user.account_id",
    "user_id",
    "installation.id",
];

/// The records of one conversation. It is also the trace of those that come before any prompt.
pub(crate) type Session = TraceId;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Destination {
    Trace(TraceId),
    /// It depends on other records.
    Pending(Address),
    /// A log record outside any trace that has nothing to do with GenAI.
    Nowhere,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Address {
    pub session: Session,
    /// When a record was written, or a span ended.
    pub time: u64,
    /// For a span: its start. Only log records tell of prompts, and they travel apart from spans.
    needs_logs_until: u64,
    /// For a record of the conventions: the session that an agent's records of its conversation have.
    agents_session: Option<Session>,
    /// Hashes of the ids that it states.
    prompt: Option<u64>,
    response: Option<u64>,
    /// Where it goes if it follows no prompt.
    own: Option<TraceId>,
    /// False for a prompt and for an agent's housekeeping.
    pub is_work: bool,
    /// It tells of a model's reply.
    pub may_end_turn: bool,
}

/// What a record says about where others belong.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Clue {
    /// A prompt's log record, with the hash of its id and its own trace.
    Prompt {
        session: Session,
        time: u64,
        id: Option<u64>,
        is_unique: bool,
        trace: Option<TraceId>,
    },
    /// A record of work on a prompt that has a trace id, which the prompt's own record may lack.
    Work {
        session: Session,
        time: u64,
        prompt: u64,
        trace: TraceId,
    },
    /// A span that holds a prompt.
    PromptSpan {
        session: Session,
        start: u64,
        end: u64,
        trace: TraceId,
    },
    /// A record of the conventions that starts a request, or gives a final answer, or does both.
    Message {
        session: Session,
        time: u64,
        asks: bool,
        answers: bool,
    },
    /// A log record of an agent whose spans are placed by its log records.
    Logged {
        session: Session,
        time: u64,
    },
    SubAgent {
        session: Session,
        parent: Session,
    },
    /// The span of a model call, with the hash of its response's id.
    Response {
        id: u64,
        time: u64,
        trace: TraceId,
    },
}

pub(crate) fn of_log(log: &Log<'_>, clues: &mut Vec<Clue>, tables: &'static Tables) -> Destination {
    let time = log.best_time();
    let Some(placement) = dialect::log_placement(log, tables) else {
        return match log.trace_id {
            Some(trace) => Destination::Trace(trace),
            None => of_unlisted_log(log, clues, tables),
        };
    };
    let session = agent_session(&placement, &log.origin, &log.attributes);
    let prompt = placement.prompt_id.as_deref().map(hash);
    let trace = log.trace_id.filter(|_| !placement.is_fragment);
    if placement.is_prompt {
        clues.push(Clue::Prompt {
            session,
            time,
            id: prompt,
            is_unique: placement.is_unique,
            trace,
        });
    } else if let Some((prompt, trace)) = prompt.zip(trace).filter(|_| placement.is_work) {
        clues.push(Clue::Work { session, time, prompt, trace });
    }
    let (prompt, is_work) = (prompt.filter(|_| placement.is_unique), placement.is_work);
    let parent = placement.parent.as_deref().map(named_session);
    clues.extend(parent.map(|parent| Clue::SubAgent { session, parent }));
    let child = placement.child.as_deref().map(named_session);
    clues.extend(child.map(|child| Clue::SubAgent { session: child, parent: session }));
    clues.extend(placement.is_fragment.then_some(Clue::Logged { session, time }));
    let (own, may_end_turn) = (log.trace_id, placement.is_reply);
    let address =
        Address { session, time, prompt, own, is_work, may_end_turn, ..Address::default() };
    trace.map_or(Destination::Pending(address), Destination::Trace)
}

fn of_unlisted_log(log: &Log<'_>, clues: &mut Vec<Clue>, tables: &'static Tables) -> Destination {
    let mut keys = log.attributes.iter().map(|(key, _)| key).chain([log.name()]);
    let values = log.attributes.iter().map(|(_, value)| value).chain([&log.body]);
    let mut texts = values.filter_map(Value::as_str);
    if !keys.any(|key| dialect::is_genai_key(key, tables)) && !texts.any(dialect::is_genai_text) {
        return Destination::Nowhere;
    }
    let keys = ["gen_ai.conversation.id", "session.id"];
    let conversation = keys.iter().find_map(|key| log.attributes.get(key));
    let (session, time) =
        (sender_session(&log.origin, &log.attributes, conversation), log.best_time());
    let (asks, answers) = dialect::asks_and_answers(log, tables);
    // Turns that name no conversation could not be put together again.
    if conversation.is_some() && (asks || answers) {
        clues.push(Clue::Message { session, time, asks, answers });
    }
    let response = response_id(&log.attributes);
    Destination::Pending(Address {
        session,
        time,
        response,
        agents_session: conversation.and_then(Value::as_str).map(named_session),
        is_work: true,
        may_end_turn: !asks || answers,
        ..Address::default()
    })
}

pub(crate) fn of_span(
    span: &Span<'_>,
    clues: &mut Vec<Clue>,
    tables: &'static Tables,
) -> Destination {
    let (trace, start, end) = (span.trace_id, span.start, span.end.max(span.start));
    if let Some(placement) = dialect::span_placement(span, tables) {
        let session = agent_session(&placement, &span.origin, &span.attributes);
        if placement.is_fragment {
            let own = Some(trace);
            return Destination::Pending(Address {
                session,
                time: end,
                needs_logs_until: start,
                own,
                is_work: true,
                may_end_turn: placement.is_reply,
                ..Address::default()
            });
        }
        clues.push(Clue::PromptSpan { session, start, end, trace });
    }
    clues.extend(response_id(&span.attributes).map(|id| Clue::Response { id, time: start, trace }));
    Destination::Trace(trace)
}

fn hash(id: &str) -> u64 {
    xxh3_64(id.as_bytes())
}

fn response_id(attributes: &Attributes<'_>) -> Option<u64> {
    attributes.str("gen_ai.response.id").filter(|id| !id.is_empty()).map(hash)
}

/// An agent's conversation ids are unique, and its resource differs from one process to the next.
fn named_session(conversation: &str) -> Session {
    Session::derived(conversation.as_bytes())
}

fn agent_session(
    placement: &Placement<'_>,
    origin: &Origin<'_>,
    attributes: &Attributes<'_>,
) -> Session {
    let named = placement.conversation.as_deref().map(named_session);
    named.unwrap_or_else(|| sender_session(origin, attributes, None))
}

/// Stored Traces have such ids, so the seed must stay as it is.
fn sender_session(
    origin: &Origin<'_>,
    attributes: &Attributes<'_>,
    conversation: Option<&Value<'_>>,
) -> Session {
    let mut resource: Vec<_> = origin.resource.iter().collect();
    resource.sort_by_key(|(key, _)| *key);
    let mut seed = serde_json::to_vec(&(resource, conversation)).unwrap_or_default();
    for user in
        USERS.iter().filter_map(|key| attributes.get(key)).filter(|_| conversation.is_none())
    {
        seed.extend(user.to_json_text().bytes());
    }
    Session::derived(&seed)
}
