//! `spanbridge stats`.

mod table;
mod tally;

use std::fs;
use std::io::{self, Write};
use std::path::PathBuf;

use super::input::InputArgs;
use super::screen::{ColorArg, Screen};
use super::{Exit, Failure, Outcome, written};
use crate::analysis::Prices;
use tally::Stats;

/// Sum up time, tokens, cost and failures by model, agent and tool
#[derive(clap::Args, Debug)]
#[command(after_help = "Examples:\n  spanbridge stats traces/\n  \
    spanbridge stats --since 24h --prices prices.json --json traces/")]
pub(super) struct Args {
    /// Print one JSON object instead of tables
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    color: ColorArg,
    #[command(flatten)]
    prices: PricesArg,
    #[command(flatten)]
    input: InputArgs,
}

#[derive(clap::Args, Debug)]
pub(super) struct PricesArg {
    /// A price list in LiteLLM's format, for calls that report no cost; it outranks the built-in one
    #[arg(long, value_name = "FILE", env = "SPANBRIDGE_PRICES")]
    prices: Option<PathBuf>,
    /// Do not estimate cost from the built-in list prices
    #[arg(long)]
    no_estimates: bool,
}

impl PricesArg {
    pub fn load(&self) -> Result<Option<Prices>, Failure> {
        let Some(path) = &self.prices else {
            return Ok((!self.no_estimates).then(Prices::built_in));
        };
        let read =
            || Ok::<_, Box<dyn std::error::Error>>(Prices::from_json(&fs::read_to_string(path)?)?);
        read().map(|list| Some(if self.no_estimates { list } else { list.or_built_in() })).map_err(
            |error| Failure::new(Exit::Usage, format_args!("--prices {}: {error}", path.display())),
        )
    }
}

pub(super) fn run(args: Args) -> Outcome {
    let prices = args.prices.load()?;
    let mut stats = Stats::default();
    let outcome = args.input.each(|trace| {
        stats.add(&trace, prices.as_ref());
        Ok(())
    });
    let report = stats.report();
    let mut out = io::stdout().lock();
    written(if args.json {
        serde_json::to_writer_pretty(&mut out, &report)
            .map_err(io::Error::from)
            .and_then(|()| writeln!(out))
    } else {
        out.write_all(table::render(&report, Screen::of_stdout(&args.color)).as_bytes())
    })?;
    outcome
}
