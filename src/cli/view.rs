//! `spanbridge view`.

use std::io::{self, Write};
use std::net::SocketAddr;

use super::input::InputArgs;
use super::stats::PricesArg;
use super::{Exit, Failure, Outcome, say};
use crate::sidecar::{self, GivenRun};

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
    let (scratch, mut runs) = (Default::default(), Vec::new());
    let park = |trace| GivenRun::park(&trace, prices.as_ref(), &scratch);
    let outcome = args.input.each_prepared(park, |run| run.map(|run| runs.push(run)));
    if runs.is_empty() || outcome.as_ref().is_err_and(|failure| failure.exit == Exit::Failed) {
        return outcome.and(Err(Failure::new(Exit::Failed, "there is no run to view")));
    }
    let token = super::serve::token(args.token.filter(|token| !token.is_empty()))?;
    sidecar::serve_traces(runs, prices, args.http, token, |address| {
        let _ = writeln!(io::stdout(), "http://{address}/");
        say("open that address in a browser; Ctrl-C stops");
    })?;
    outcome
}
