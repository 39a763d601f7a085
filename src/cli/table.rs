//! `spanbridge convert --to csv` and `--to parquet`.

use std::io;

use super::input::InputArgs;
use super::output::Output;
use super::{Exit, Failure, Outcome, written};
use crate::analysis::Prices;
use crate::convert::Converter;
use crate::table::{Table, csv, parquet};
use crate::terminal::printable;

pub(super) struct Request<'a> {
    pub input: &'a InputArgs,
    pub table: Table,
    pub prices: Option<Prices>,
}

impl Request<'_> {
    pub fn write_csv(
        &self,
        converter: Converter<'_>,
        output: &mut Output,
        to_terminal: bool,
    ) -> Outcome {
        // The header waits for the input, so that unreadable input prints nothing.
        let mut header = csv::header(&self.table.columns());
        let lines = |trace, _| csv::lines(&self.table.rows(&trace, self.prices.as_ref()));
        let outcome = self.input.run(converter, "written", lines, |lines| {
            let mut lines = lines?;
            if to_terminal {
                lines = printable(&String::from_utf8_lossy(&lines)).into_bytes();
            }
            output.write(&std::mem::take(&mut header))?;
            output.write(&lines)
        });
        finish(outcome, || output.write(&header))
    }

    pub fn write_parquet(&self, converter: Converter<'_>, output: &mut Output) -> Outcome {
        let mut file = parquet::Writer::new(&self.table.columns())
            .map_err(|error| Failure::new(Exit::Failed, error))?;
        let rows = |trace, _| self.table.rows(&trace, self.prices.as_ref());
        let write = |rows| output.write(&file.push(rows)?);
        let outcome = self.input.run(converter, "written", rows, write);
        finish(outcome, || output.write(&file.finish()?))
    }
}

/// Writes the end of a table, unless nothing could be read or written.
fn finish(outcome: Outcome, write_end: impl FnOnce() -> io::Result<()>) -> Outcome {
    if !outcome.as_ref().is_err_and(|failure| failure.exit == Exit::Failed) {
        written(write_end())?;
    }
    outcome
}
