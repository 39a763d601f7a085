//! Traces as rows under a fixed schema, as `spanbridge convert --to csv` writes them.
//!
//! A column has one type whatever the Trace, and what is unknown is [`Cell::Null`]. Later releases
//! may add columns at the end. `docs/tables.md` describes each.
//!
//! ```
//! use spanbridge::table::{Cell, Table};
//! use spanbridge::trace::{Message, Role, Trace};
//!
//! let trace = Trace::from_items(vec![Message::from_text("m1", Role::User, "Hello").into()]);
//! let question = Table::Runs.columns().iter().position(|column| column.name == "question");
//! let rows = Table::Runs.rows(&trace, None);
//! assert_eq!(rows[0][question.unwrap()], Cell::Text("Hello".into()));
//! ```

mod cell;
mod columns;
#[cfg(feature = "cli")]
pub(crate) mod csv;
#[cfg(feature = "cli")]
pub(crate) mod parquet;
mod subject;

pub use cell::{Cell, Column, ColumnType};

use crate::Trace;
use crate::analysis::{Prices, events};
use crate::trace::EventKind;
use columns::Definition;
use subject::{Run, Subject};

/// What a row stands for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[non_exhaustive]
pub enum Table {
    /// One row for each run.
    #[default]
    Runs,
    /// One row for each model call.
    Calls,
    /// One row for each tool call.
    Tools,
}

impl Table {
    fn definitions(self) -> impl Iterator<Item = &'static Definition> {
        let groups = match self {
            Self::Runs => columns::RUNS,
            Self::Calls => columns::CALLS,
            Self::Tools => columns::TOOLS,
        };
        groups.iter().copied().flatten()
    }

    /// The columns, in the order of each row's cells.
    pub fn columns(self) -> Vec<Column> {
        self.definitions().map(|(name, getter)| Column { name, kind: getter.kind() }).collect()
    }

    /// One Trace's rows. `prices` fill in for calls that report no cost.
    pub fn rows(self, trace: &Trace, prices: Option<&Prices>) -> Vec<Vec<Cell>> {
        let events = events::of(trace);
        let run = Run::new(trace, &events, prices);
        let row = |at| {
            let subject = Subject::new(&run, at);
            self.definitions().map(|(_, getter)| getter.cell(&subject)).collect()
        };
        let is_wanted = |kind: &EventKind| match kind {
            EventKind::ModelCall(_) => self == Self::Calls,
            EventKind::FunctionCall(_) => self == Self::Tools,
            _ => false,
        };
        match self {
            Self::Runs => vec![row(None)],
            Self::Calls | Self::Tools => events::performed(trace, &events)
                .filter(|(_, event)| is_wanted(&event.kind))
                .map(|(at, _)| row(Some(at)))
                .collect(),
        }
    }
}
