//! `spanbridge stats`.

use super::Outcome;

/// stats
#[derive(clap::Args, Debug)]
pub(super) struct Args {}

pub(super) fn run(_args: Args) -> Outcome {
    Ok(())
}
