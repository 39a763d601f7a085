//! The rows of a list, and paging through those that match.

use std::cmp::Reverse;
use std::io;
use std::sync::{Arc, OnceLock};

use serde::Serialize;

use super::order::{self, Cursor, Key};
use super::parked::Parked;
use super::query::Query;
use crate::analysis::{self, RunSummary};
use crate::sidecar::store::layout::Extent;

const DEFAULT_LIMIT: usize = 50;
const MAX_LIMIT: usize = 1000;

/// The latest revision of one run.
pub(super) struct ListedRun {
    pub key: Key,
    pub summary: RunSummary,
    pub place: Place,
}

pub(super) enum Place {
    Stored(Extent),
    Given(Parked),
}

impl ListedRun {
    pub fn new(id: String, mut summary: RunSummary, place: Place) -> Self {
        let start = summary.started_at.as_ref().map_or(0, |start| start.unix_nanos());
        summary.trace_id.clone_from(&id);
        Self { key: Key { start: Reverse(start), id }, summary, place }
    }
}

#[derive(Serialize)]
pub(super) struct Row {
    #[serde(flatten)]
    pub summary: RunSummary,
    /// Whether records have come that it does not show yet.
    pub running: bool,
}

#[derive(Serialize)]
pub(super) struct Page {
    pub traces: Vec<Row>,
    pub total: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub next_cursor: Option<String>,
}

/// The runs at one moment. Requests share it, so a slow search holds no lock.
#[derive(Default)]
pub(super) struct Catalog {
    /// In the order of their keys.
    rows: Vec<Arc<ListedRun>>,
    conversations: OnceLock<Vec<Conversation>>,
}

struct Conversation {
    /// That of its latest run.
    key: Key,
    /// Oldest first.
    runs: Vec<Arc<ListedRun>>,
}

impl Catalog {
    pub fn new(mut rows: Vec<Arc<ListedRun>>) -> Self {
        rows.sort_by(|a, b| a.key.cmp(&b.key));
        Self { rows, conversations: OnceLock::new() }
    }

    pub fn rows(&self) -> &[Arc<ListedRun>] {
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
    pub fn conversation_of(&self, id: &str) -> Option<&[Arc<ListedRun>]> {
        let mut conversations = self.conversations().iter().map(|it| it.runs.as_slice());
        conversations.find(|runs| runs.iter().any(|row| row.key.id == id))
    }

    /// The runs that match, or the conversations in which one does, in the usual order.
    pub fn matching(
        &self,
        query: &Query,
        mut has_text: impl FnMut(&ListedRun) -> io::Result<bool>,
    ) -> io::Result<Vec<Match<'_>>> {
        let all: Box<dyn Iterator<Item = Match<'_>>> = if query.by_conversation {
            Box::new(self.conversations().iter().map(|it| Match { key: &it.key, runs: &it.runs }))
        } else {
            let alone = std::slice::from_ref;
            Box::new(self.rows.iter().map(move |row| Match { key: &row.key, runs: alone(row) }))
        };
        let (filter, mut matches) = (&query.filter, Vec::new());
        for candidate in all {
            for row in candidate.runs.iter().filter(|row| filter.matches_summary(&row.summary)) {
                if filter.text.is_none() || has_text(row)? {
                    matches.push(candidate);
                    break;
                }
            }
        }
        Ok(matches)
    }

    pub fn page(
        &self,
        query: &Query,
        has_text: impl FnMut(&ListedRun) -> io::Result<bool>,
        is_running: impl Fn(&str) -> bool,
    ) -> io::Result<Page> {
        let limit = query.limit.filter(|limit| *limit > 0).unwrap_or(DEFAULT_LIMIT).min(MAX_LIMIT);
        let matches = self.matching(query, has_text)?;
        let total = matches.len();
        let rank = |found: &Match<'_>| {
            let rank = query.sort?.rank;
            if let [only] = found.runs { rank(&only.summary) } else { rank(&found.merged()) }
        };
        let mut ahead: Vec<_> = matches.into_iter().map(|found| (rank(&found), found)).collect();
        if let Some(after) = &query.after {
            let after = (after.rank.as_ref(), &after.key);
            ahead.retain(|(rank, it)| {
                order::compare(query.sort, (rank.as_ref(), it.key), after).is_gt()
            });
        }
        if query.sort.is_some() {
            ahead.sort_unstable_by(|(a_rank, a), (b_rank, b)| {
                order::compare(query.sort, (a_rank.as_ref(), a.key), (b_rank.as_ref(), b.key))
            });
        }
        let has_more = ahead.len() > limit;
        ahead.truncate(limit);

        let row = |(_, found): &(_, Match<'_>)| Row {
            summary: match found.runs {
                [only] if !query.by_conversation => only.summary.served(),
                _ => found.merged(),
            },
            running: found.runs.iter().any(|run| is_running(&run.key.id)),
        };
        let traces = ahead.iter().map(row).collect();
        let last = ahead.pop().filter(|_| has_more);
        let next_cursor = last.map(|(rank, it)| Cursor { rank, key: it.key.clone() }.to_string());
        Ok(Page { traces, total, next_cursor })
    }
}

/// One run, or the runs of one conversation.
#[derive(Clone, Copy)]
pub(super) struct Match<'c> {
    key: &'c Key,
    /// Oldest first.
    pub runs: &'c [Arc<ListedRun>],
}

impl Match<'_> {
    fn merged(&self) -> RunSummary {
        RunSummary::merged(&self.runs.iter().map(|row| &row.summary).collect::<Vec<_>>())
    }
}
