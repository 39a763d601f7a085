//! `spanbridge formats`.

use super::Outcome;

/// formats
#[derive(clap::Args, Debug)]
pub(super) struct Args {}

pub(super) fn run(_args: Args) -> Outcome {
    Ok(())
}
