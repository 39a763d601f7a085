//! `spanbridge view`.

use std::collections::HashSet;
use std::io::{self, Write};
use std::net::SocketAddr;

use super::input::InputArgs;
use super::stats::PricesArg;
use super::{Exit, Failure, Outcome, say};
use crate::analysis::latest_revisions;
use crate::{Trace, sidecar};

/// Browse runs in a web page served from this machine
#[derive(clap::Args, Debug)]
#[command(after_help = "Example:\n  spanbridge view traces/")]
pub(super) struct Args {
    /// Where to listen; port 0 is any free port
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:0")]
    http: SocketAddr,
    /// Show data only to those who give this token
    #[arg(long, env = "SPANBRIDGE_TOKEN", hide_env_values = true)]
    token: Option<String>,
    #[command(flatten)]
    prices: PricesArg,
    #[command(flatten)]
    input: InputArgs,
}

pub(super) fn run(mut args: Args) -> Outcome {
    // The table names each run's file.
    args.input.with_source = true;
    let prices = args.prices.load()?;
    let (traces, outcome) = args.input.collect();
    if traces.is_empty() {
        return outcome.and(Err(Failure::new(Exit::Failed, "there is no run to view")));
    }
    let mut traces = latest_revisions(traces);
    give_unique_ids(&mut traces);
    let token = super::serve::token(args.token.filter(|token| !token.is_empty()))?;
    sidecar::serve_traces(traces, prices, args.http, token, |address| {
        let _ = writeln!(io::stdout(), "http://{address}/");
        say("open that address in a browser; Ctrl-C stops");
    })?;
    outcome
}

/// The API finds a Trace by its id, which other people's may lack or repeat.
fn give_unique_ids(traces: &mut [Trace]) {
    // A browser takes `.` and `..` in an address for folders.
    let usable = |trace: &Trace| {
        trace.trace_id().filter(|id| !matches!(*id, "" | "." | "..")).map(str::to_owned)
    };
    let mut taken = HashSet::new();
    let keeps_its_id: Vec<bool> =
        traces.iter().map(|trace| usable(trace).is_some_and(|id| taken.insert(id))).collect();
    for (at, trace) in traces.iter_mut().enumerate().filter(|(at, _)| !keeps_its_id[*at]) {
        let mut id = format!("{}-{}", usable(trace).as_deref().unwrap_or("run"), at + 1);
        while !taken.insert(id.clone()) {
            id.push('+');
        }
        trace.metadata.get_or_insert_default().trace_id = Some(id);
    }
}
