//! What a conversion did, and what it could not read.

use std::fmt;

use crate::dialect::Leads;
use crate::read::{KEPT_NOTES, Place};

/// The account of a conversion.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[must_use = "a report lists the input that could not be read"]
#[non_exhaustive]
pub struct Report {
    /// Traces that were handed over.
    pub traces: u64,
    /// OpenTelemetry traces that hold no GenAI work.
    pub skipped_traces: u64,
    /// Logs that belong to no trace and are not about GenAI.
    pub skipped_logs: u64,
    /// Documents of metrics.
    pub skipped_metrics: u64,
    /// Titles, and a program's other output between its records.
    pub skipped_lines: u64,
    /// Files in no known format that were met in a folder.
    pub skipped_files: Vec<String>,
    /// What could not be read: the first 20 problems of each input.
    pub problems: Vec<Problem>,
    /// The number of all problems.
    pub problem_count: u64,
    /// For each name given to `with_main`, `with_side_call` or `with_turn` that had no effect, a
    /// sentence that says so and gives the nearest names.
    pub unmatched_names: Vec<String>,
    /// Lines, documents and messages that were in a known format.
    pub(crate) records: u64,
    pub(crate) spans: u64,
    /// Of the first records that gave no Trace.
    pub(crate) leads: Leads,
}

impl Report {
    pub(super) fn add(&mut self, input: &str, place: Option<Place>, cause: impl fmt::Display) {
        self.problem_count += 1;
        let earlier = self.problems.iter().rev().take_while(|problem| problem.input == input);
        if earlier.count() < KEPT_NOTES {
            self.problems.push(Problem { input: input.into(), place, cause: cause.to_string() });
        }
    }
}

/// Input that could not be read. It displays as the input, the place and the cause.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Problem {
    input: String,
    place: Option<Place>,
    cause: String,
}

impl Problem {
    /// The file's path, or the name given to the reader.
    pub fn input(&self) -> &str {
        &self.input
    }

    /// The line, from 1, when the input is text and one line is at fault.
    pub fn line(&self) -> Option<u64> {
        match self.place? {
            Place::Line(line) => Some(line + 1),
            Place::Byte(_) | Place::Row(_) => None,
        }
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { input, cause, .. } = self;
        match self.place {
            Some(Place::Line(line)) => write!(f, "{input}: line {}: {cause}", line + 1),
            Some(Place::Byte(byte)) => write!(f, "{input}: byte {byte}: {cause}"),
            Some(Place::Row(row)) => write!(f, "{input}: row {}: {cause}", row + 1),
            None => write!(f, "{input}: {cause}"),
        }
    }
}

impl std::error::Error for Problem {}
