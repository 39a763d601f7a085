//! `spanbridge convert`.

use super::Outcome;

/// convert
#[derive(clap::Args, Debug)]
pub(super) struct Args {}

pub(super) fn run(_args: Args) -> Outcome {
    Ok(())
}
