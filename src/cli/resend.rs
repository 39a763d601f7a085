//! `spanbridge resend`.

use std::path::PathBuf;

use super::serve::BackendArgs;
use super::{Exit, Failure, Outcome, say};
use crate::sidecar;

/// Send again the requests that a sidecar's backend refused
#[derive(clap::Args, Debug)]
#[command(after_help = "Example:\n  spanbridge resend --forward http://collector:4318")]
pub(super) struct Args {
    /// The sidecar's data directory; it may be running
    #[arg(long, env = "SPANBRIDGE_DATA", value_name = "DIR", default_value = "spanbridge-data")]
    data: PathBuf,
    #[command(flatten)]
    backend: BackendArgs,
}

pub(super) fn run(args: Args) -> Outcome {
    let missing = || Failure::new(Exit::Usage, "name the backend with --forward URL");
    let forward = args.backend.config()?.ok_or_else(missing)?;
    let warn = |message| say(format_args!("warning: {message}"));
    let resent = sidecar::resend(&args.data, &forward, warn)?;
    say(format_args!("requests delivered: {}", resent.delivered));
    if resent.others > 0 {
        say(format_args!(
            "files of whole traces, which `spanbridge export` sends: {}",
            resent.others
        ));
    }
    match resent.left {
        0 => Ok(()),
        left => Err(Failure::new(Exit::Partial, format_args!("requests still set aside: {left}"))),
    }
}
