//! The rows of a list, and paging through those that match.

use std::cmp::Reverse;
use std::fmt;
use std::io;
use std::str::FromStr;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use serde::Serialize;

use super::query::Query;
use crate::analysis::{self, RunSummary};
use crate::sidecar::store::layout::Extent;

const DEFAULT_LIMIT: usize = 50;
const MAX_LIMIT: usize = 1000;

/// The latest revision of one run.
pub(super) struct Row {
    pub key: Key,
    pub summary: RunSummary,
    pub place: Place,
}

pub(super) enum Place {
    Stored(Extent),
    Held { json: Bytes, search_text: String },
}

/// A row's place in the list. As text, it is the cursor of the page that follows that row.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Key {
    start: Reverse<i128>,
    pub id: String,
}

impl Row {
    pub fn new(id: String, mut summary: RunSummary, place: Place) -> Self {
        let start = summary.started_at.as_ref().map_or(0, |start| start.unix_nanos());
        summary.trace_id.clone_from(&id);
        Self { key: Key { start: Reverse(start), id }, summary, place }
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}_{}", self.start.0, self.id)
    }
}

impl FromStr for Key {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parts = text.split_once('_').and_then(|(start, id)| Some((start.parse().ok()?, id)));
        let (start, id) = parts.ok_or("it is no page's next_cursor")?;
        Ok(Self { start: Reverse(start), id: id.into() })
    }
}

#[derive(Serialize)]
pub(super) struct Page {
    pub traces: Vec<RunSummary>,
    pub total: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub next_cursor: Option<String>,
}

/// The runs at one moment. Requests share it, so a slow search holds no lock.
#[derive(Default)]
pub(super) struct Catalog {
    /// In the order of their keys.
    rows: Vec<Arc<Row>>,
    conversations: OnceLock<Vec<Conversation>>,
}

struct Conversation {
    /// That of its latest run.
    key: Key,
    /// Oldest first.
    runs: Vec<Arc<Row>>,
}

impl Catalog {
    pub fn new(mut rows: Vec<Arc<Row>>) -> Self {
        rows.sort_by(|a, b| a.key.cmp(&b.key));
        Self { rows, conversations: OnceLock::new() }
    }

    pub fn rows(&self) -> &[Arc<Row>] {
        &self.rows
    }

    fn conversations(&self) -> &[Conversation] {
        self.conversations.get_or_init(|| {
            let summaries: Vec<_> = self.rows.iter().map(|row| &row.summary).collect();
            let conversation = |members: Vec<usize>| {
                let key = self.rows[*members.iter().min()?].key.clone();
                Some(Conversation {
                    key,
                    runs: members.iter().map(|at| self.rows[*at].clone()).collect(),
                })
            };
            let groups = analysis::conversations(&summaries).into_iter();
            let mut conversations: Vec<_> = groups.filter_map(conversation).collect();
            conversations.sort_by(|a, b| a.key.cmp(&b.key));
            conversations
        })
    }

    /// The runs of the conversation that run `id` is part of, oldest first.
    pub fn conversation_of(&self, id: &str) -> Option<&[Arc<Row>]> {
        let mut conversations = self.conversations().iter().map(|it| it.runs.as_slice());
        conversations.find(|runs| runs.iter().any(|row| row.key.id == id))
    }

    pub fn page(
        &self,
        query: &Query,
        has_text: impl FnMut(&Row) -> io::Result<bool>,
    ) -> io::Result<Page> {
        if query.by_conversation {
            let groups = self.conversations().iter().map(|it| (&it.key, it.runs.as_slice()));
            page(groups, query, has_text)
        } else {
            page(self.rows.iter().map(|row| (&row.key, std::slice::from_ref(row))), query, has_text)
        }
    }
}

fn page<'c>(
    groups: impl Iterator<Item = (&'c Key, &'c [Arc<Row>])>,
    query: &Query,
    mut has_text: impl FnMut(&Row) -> io::Result<bool>,
) -> io::Result<Page> {
    let Query { filter, after, .. } = query;
    let limit = query.limit.filter(|limit| *limit > 0).unwrap_or(DEFAULT_LIMIT).min(MAX_LIMIT);
    let mut any_matches = |runs: &[Arc<Row>]| {
        for row in runs.iter().filter(|row| filter.matches_summary(&row.summary)) {
            if filter.text.is_none() || has_text(row)? {
                return Ok(true);
            }
        }
        io::Result::Ok(false)
    };

    let (mut shown, mut total, mut has_more) = (Vec::new(), 0, false);
    for (key, runs) in groups {
        let is_ahead = after.as_ref().is_none_or(|after| key > after);
        if !any_matches(runs)? {
            continue;
        }
        total += 1;
        if is_ahead && shown.len() < limit {
            shown.push((key, runs));
        } else if is_ahead {
            has_more = true;
        }
    }

    let summarise = |runs: &[Arc<Row>]| {
        let summaries: Vec<_> = runs.iter().map(|row| &row.summary).collect();
        if query.by_conversation { RunSummary::merged(&summaries) } else { summaries[0].clone() }
    };
    Ok(Page {
        traces: shown.iter().map(|(_, runs)| summarise(runs).served()).collect(),
        total,
        next_cursor: shown.last().filter(|_| has_more).map(|(key, _)| key.to_string()),
    })
}
