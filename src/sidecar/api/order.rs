//! The orders of a list, and a row's place in one.

use std::cmp::{Ordering, Reverse};
use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::analysis::RunSummary;

/// A row's place in the usual order: the latest start first.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Key {
    pub start: Reverse<i128>,
    pub id: String,
}

/// What a row has in the column that is sorted by.
#[derive(Clone, Debug, PartialEq, PartialOrd, Serialize, Deserialize)]
#[serde(untagged)]
pub(super) enum Rank {
    Number(f64),
    Text(String),
}

type Column = (&'static str, fn(&RunSummary) -> Option<Rank>);

const COLUMNS: [Column; 9] = [
    ("started_at", |run| number((run.started_at.as_ref()?.unix_nanos() / 1000) as f64)),
    ("duration", |run| number(run.duration?)),
    ("tokens", |run| number(run.tokens.total? as f64)),
    ("cost", |run| number(run.cost?)),
    // An error outranks any number of warnings.
    ("warnings", |run| {
        number((usize::from(run.error.is_some()) * 1000 + run.warnings.len()) as f64)
    }),
    ("input", |run| text([run.input.as_ref()])),
    ("output", |run| text([run.output.as_ref()])),
    ("service", |run| text([run.source.as_ref(), run.service.as_ref()])),
    ("agent", |run| text([run.agents.first().or(run.models.first())])),
];

fn number(number: f64) -> Option<Rank> {
    number.is_finite().then_some(Rank::Number(number))
}

fn text<const N: usize>(parts: [Option<&String>; N]) -> Option<Rank> {
    let parts = parts.into_iter().flatten().map(|part| part.to_lowercase());
    parts.reduce(|first, second| first + "\n" + &second).map(Rank::Text)
}

/// An order other than the usual one. Unknown values come last, and equal ones in the usual order.
#[derive(Clone, Copy)]
pub(super) struct Sort {
    pub rank: fn(&RunSummary) -> Option<Rank>,
    greatest_first: bool,
}

impl FromStr for Sort {
    type Err = String;

    fn from_str(given: &str) -> Result<Self, String> {
        let name = given.strip_prefix('-').unwrap_or(given);
        match COLUMNS.iter().find(|(column, _)| *column == name) {
            Some(&(_, rank)) => Ok(Self { rank, greatest_first: name != given }),
            None => Err(format!("it is not one of {}", COLUMNS.map(|(name, _)| name).join(", "))),
        }
    }
}

/// A row's place in any order. As text, it is the cursor of the page that follows that row.
#[derive(Clone, Debug)]
pub(super) struct Cursor {
    pub rank: Option<Rank>,
    pub key: Key,
}

/// A row's rank and key.
pub(super) type Ranked<'r> = (Option<&'r Rank>, &'r Key);

pub(super) fn compare(sort: Option<Sort>, a: Ranked<'_>, b: Ranked<'_>) -> Ordering {
    let by_rank = match (a.0, b.0, sort) {
        (_, _, None) => None,
        (Some(a), Some(b), Some(sort)) if sort.greatest_first => b.partial_cmp(a),
        (Some(a), Some(b), _) => a.partial_cmp(b),
        (a, b, _) => Some(a.is_none().cmp(&b.is_none())),
    };
    by_rank.unwrap_or(Ordering::Equal).then_with(|| a.1.cmp(b.1))
}

impl fmt::Display for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let key = format!("{}_{}", self.key.start.0, self.key.id);
        match &self.rank {
            Some(rank) => serde_json::json!([rank, key]).fmt(f),
            None => key.fmt(f),
        }
    }
}

impl FromStr for Cursor {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (rank, key) = serde_json::from_str(text).unwrap_or((None, text.to_owned()));
        let parts = key.split_once('_').and_then(|(start, id)| Some((start.parse().ok()?, id)));
        let (start, id) = parts.ok_or("it is no page's next_cursor")?;
        Ok(Self { rank, key: Key { start: Reverse(start), id: id.into() } })
    }
}
