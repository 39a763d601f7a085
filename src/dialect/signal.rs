//! Span events and log records in one form.

use std::borrow::Cow;

use super::Tables;
use super::definition::Topic;
pub(super) use super::field::Purpose;
use super::rule::Matched;
use super::shape::Speaker;
use crate::telemetry::{Attributes, Log, SpanEvent, Value};

/// A span event or a log record.
#[derive(Clone, Copy)]
pub(super) struct Signal<'a> {
    pub name: &'a str,
    pub time: u64,
    pub attributes: &'a Attributes<'a>,
    /// Only a log record has one.
    pub log: Option<&'a Log<'a>>,
    pub listing: Listing,
    pub tables: &'static Tables,
}

/// What an agent's table makes of a signal.
#[derive(Clone, Copy)]
pub(super) enum Listing {
    Unlisted,
    Listed(Matched),
    /// A copy of a span, whose own record holds all of it.
    Copied(Matched),
    Housekeeping,
}

pub(super) fn event_name<'a>(event: &'a SpanEvent<'_>) -> &'a str {
    event.attributes.str("event.name").unwrap_or(&event.name)
}

impl<'a> Signal<'a> {
    pub fn of_event(event: &'a SpanEvent<'a>, tables: &'static Tables) -> Self {
        Self {
            name: event_name(event),
            time: event.time,
            attributes: &event.attributes,
            log: None,
            listing: Listing::Unlisted,
            tables,
        }
    }

    pub fn of_log(log: &'a Log<'a>, tables: &'static Tables) -> Self {
        Self {
            name: log.name(),
            time: log.best_time(),
            attributes: &log.attributes,
            log: Some(log),
            listing: Listing::Unlisted,
            tables,
        }
    }

    pub fn matched(&self) -> Option<Matched> {
        match self.listing {
            Listing::Listed(matched) | Listing::Copied(matched) => Some(matched),
            Listing::Unlisted | Listing::Housekeeping => None,
        }
    }

    /// Whether the conventions give it no meaning.
    pub fn is_incidental(&self) -> bool {
        matches!(self.purpose(), Purpose::Other | Purpose::Chatter)
    }

    /// The signal on a span that it does not describe.
    pub fn as_leftover(self) -> Self {
        let is_notice = self.matched().is_some_and(|matched| matched.topic() == Topic::Notice);
        if is_notice { self } else { Self { listing: Listing::Housekeeping, ..self } }
    }

    pub fn body(&self) -> Option<&'a Value<'a>> {
        self.log
            .map(|log| &log.body)
            .filter(|body| **body != Value::Null && body.as_str() != Some(""))
    }

    pub fn purpose(&self) -> Purpose {
        match self.listing {
            Listing::Unlisted => {}
            Listing::Listed(matched) if matched.topic() == Topic::Notice => return Purpose::Other,
            _ => return Purpose::Covered,
        }
        let has = |key| self.attributes.get(key).is_some();
        let name = self.name;
        match self.tables.events.get(name) {
            // The event's name says which side it holds, where no key does.
            Some(Purpose::Details) if has("content") && name.ends_with(".prompt") => {
                return Purpose::Message(Speaker::USER);
            }
            Some(Purpose::Details) if has("content") && name.ends_with(".completion") => {
                return Purpose::Choice;
            }
            Some(purpose) => return *purpose,
            None => {}
        }
        let speaker = || Speaker::named(name.strip_prefix("gen_ai.")?.strip_suffix(".message")?);
        match speaker() {
            _ if super::key::is_kept_aside(name) => Purpose::Chatter,
            Some(speaker) => Purpose::Message(speaker),
            None if has("gen_ai.input.messages")
                || has("gen_ai.output.messages")
                || has("gen_ai.prompt")
                || has("gen_ai.completion") =>
            {
                Purpose::Details
            }
            None if has("exception.message") || has("exception.type") => Purpose::Exception,
            None if name.is_empty()
                || ["chunk", "Chunk", "stream", "token", "Token"]
                    .iter()
                    .any(|word| name.contains(word)) =>
            {
                Purpose::Chatter
            }
            // `tracing` makes an event of each log line, named by its message.
            None if has("level") && has("target") => Purpose::Chatter,
            None => Purpose::Other,
        }
    }

    /// The message that the signal holds, as JSON or as plain text.
    pub fn message_text(&self) -> Cow<'a, str> {
        let content = self.body().or_else(|| self.attributes.get("gen_ai.event.content"));
        match content.and_then(Value::to_text) {
            Some(text) => text,
            None => serde_json::to_string(&AsObject(self.attributes)).unwrap_or_default().into(),
        }
    }

    /// Equal for copies of one record.
    pub fn identity(&self) -> (u64, &'a str, String) {
        let observed = self.log.map(|log| (log.observed_time, log.span_id, &log.severity_text));
        let rest = (
            observed.map(|(time, span, severity)| (time, span.map(|id| id.0), severity)),
            self.body(),
            AsObject(self.attributes),
        );
        (self.time, self.name, serde_json::to_string(&rest).unwrap_or_default())
    }
}

struct AsObject<'a>(&'a Attributes<'a>);

impl serde::Serialize for AsObject<'_> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter())
    }
}
