//! `spanbridge formats`.

use std::io::{self, Write};

use super::{Outcome, written};
use crate::json::MAX_DEPTH;
use crate::read::limits::{FREE_EXPANSION_BYTES, MAX_COLUMNS, MAX_EXPANSION, MAX_RECORD_BYTES};
use crate::read::{ALIASES, CONTAINERS, FORMATS};

/// List the file formats that are read, and the limits
#[derive(clap::Args, Debug)]
#[command(after_help = "Example:\n  spanbridge formats --fields")]
pub(super) struct Args {
    /// Also list the names under which a span object may have each field
    #[arg(long)]
    fields: bool,
}

pub(super) fn run(args: Args) -> Outcome {
    written(print(&args, &mut io::stdout().lock()))
}

fn print(args: &Args, out: &mut impl Write) -> io::Result<()> {
    table(out, "Formats, told from the content", FORMATS.iter().copied())?;
    table(out, "\nHeld in", CONTAINERS.iter().copied())?;
    if args.fields {
        let rows = ALIASES.iter().map(|(field, names)| (format!("{field:?}"), names.join(", ")));
        table(out, "\nFields of a span or log object, in any case and with any separators", rows)?;
    }
    let expansion =
        format!("{} GiB plus {MAX_EXPANSION} times the input", FREE_EXPANSION_BYTES >> 30);
    let limits = [
        ("one record", format!("{} MiB", MAX_RECORD_BYTES >> 20)),
        ("columns of a table", MAX_COLUMNS.to_string()),
        ("nesting", format!("{MAX_DEPTH} levels")),
        ("decompressed size", expansion),
    ];
    table(out, "\nLimits", limits)
}

fn table(
    out: &mut impl Write,
    title: &str,
    rows: impl IntoIterator<Item = (impl AsRef<str>, impl AsRef<str>)>,
) -> io::Result<()> {
    writeln!(out, "{title}:")?;
    rows.into_iter()
        .try_for_each(|(name, text)| writeln!(out, "  {:<20} {}", name.as_ref(), text.as_ref()))
}
