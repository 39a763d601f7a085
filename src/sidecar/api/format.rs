//! The forms in which all the runs that match are downloaded.

use std::io;

use clap::ValueEnum;
use tonic::Status;

use crate::Trace;
use crate::analysis::{self, Prices};
use crate::table::{Table, csv};

/// What `convert --to` can write one Trace at a time.
#[derive(Clone, Copy)]
pub(super) enum Format {
    Trace,
    Chat,
    Csv(Table),
}

impl Format {
    pub fn new(format: &str, rows: &str) -> Result<Self, Status> {
        let invalid = |message| Err(Status::invalid_argument(message));
        match (format, rows) {
            ("" | "trace", "") => Ok(Self::Trace),
            ("chat", "") => Ok(Self::Chat),
            ("csv", "") => Ok(Self::Csv(Table::Runs)),
            ("csv", rows) => match Table::from_str(rows, false) {
                Ok(table) => Ok(Self::Csv(table)),
                Err(_) => invalid("invalid rows: it is not runs, calls or tools"),
            },
            ("" | "trace" | "chat", _) => invalid("invalid rows: only format=csv has rows"),
            _ => invalid("invalid format: it is not trace, chat or csv"),
        }
    }

    pub fn content_type(self) -> &'static str {
        match self {
            Self::Trace | Self::Chat => "application/jsonl",
            Self::Csv(_) => "text/csv; charset=utf-8",
        }
    }

    /// What comes before the first run.
    pub fn header(self) -> Vec<u8> {
        if let Self::Csv(table) = self { csv::header(&table.columns()) } else { Vec::new() }
    }

    /// Appends the lines of the Trace that `json` is.
    pub fn write(self, json: &[u8], prices: Option<&Prices>, out: &mut Vec<u8>) -> io::Result<()> {
        let trace = || serde_json::from_slice::<Trace>(json);
        match self {
            Self::Trace => out.extend([json.trim_ascii_end(), b"\n"].into_iter().flatten()),
            Self::Chat => {
                let chat = analysis::to_chat(&trace()?);
                if !chat.is_empty() {
                    serde_json::to_writer(&mut *out, &chat)?;
                    out.push(b'\n');
                }
            }
            Self::Csv(table) => out.extend(csv::lines(&table.rows(&trace()?, prices))?),
        }
        Ok(())
    }
}
