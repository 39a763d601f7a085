//! What a list can be asked for, over either protocol.

use std::fmt::Display;
use std::str::FromStr;

use serde::Deserialize;
use tonic::Status;

use super::order::{Cursor, Sort};
use crate::analysis::{Filter, parse_time};
use crate::trace::Timestamp;

pub(super) struct Query {
    pub filter: Filter,
    pub by_conversation: bool,
    pub sort: Option<Sort>,
    pub after: Option<Cursor>,
    pub limit: Option<usize>,
}

/// A query as it was sent. An empty parameter is absent.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct ListParameters {
    pub limit: String,
    pub cursor: String,
    pub sort: String,
    pub since: String,
    pub until: String,
    pub agent: String,
    pub model: String,
    pub tool: String,
    pub service: String,
    pub warning: String,
    pub conversation: String,
    pub error: String,
    pub text: String,
    pub group_by: String,
}

impl ListParameters {
    pub fn query(&self) -> Result<Query, Status> {
        let time = |name, text| Ok::<_, Status>(parameter(name, text)?.map(|Time(time)| time));
        Ok(Query {
            filter: Filter {
                since: time("since", &self.since)?,
                until: time("until", &self.until)?,
                agent: parameter("agent", &self.agent)?,
                model: parameter("model", &self.model)?,
                tool: parameter("tool", &self.tool)?,
                service: parameter("service", &self.service)?,
                warning: parameter("warning", &self.warning)?,
                conversation: parameter("conversation", &self.conversation)?,
                error: parameter("error", &self.error)?,
                text: parameter("text", &self.text)?,
            },
            by_conversation: is_by_conversation(&self.group_by)?,
            sort: parameter("sort", &self.sort)?,
            after: parameter("cursor", &self.cursor)?,
            limit: parameter("limit", &self.limit)?,
        })
    }
}

struct Time(Timestamp);

impl FromStr for Time {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        // A `+` before a zone that was not escaped in a URL arrives as a space.
        let with_plus = |error| text.replace(' ', "+").parse().map_err(|_| error);
        parse_time(text).or_else(with_plus).map(Self)
    }
}

pub(super) fn parameter<T: FromStr<Err: Display>>(
    name: &str,
    text: &str,
) -> Result<Option<T>, Status> {
    let parsed = (!text.is_empty()).then(|| text.parse()).transpose();
    parsed.map_err(|error| Status::invalid_argument(format!("invalid {name}: {error}")))
}

pub(super) fn is_by_conversation(group_by: &str) -> Result<bool, Status> {
    match group_by {
        "" | "conversation" => Ok(!group_by.is_empty()),
        _ => Err(Status::invalid_argument("invalid group_by: it can only be `conversation`")),
    }
}
