//! One module for each convention. `docs/dialects.md` tells how to add one.

mod adk;
mod any_agent;
mod conventions;
mod genkit;
mod langfuse;
mod langsmith;
mod logfire;
mod mlflow;
mod openinference;
mod openlit;
mod openllmetry;
mod strands;
mod vercel;

use super::field::Dialect;
use super::field::Field::*;
use crate::observation::{Kind, Marker};

/// Where two dialects give a span the same field, the earlier one wins.
pub(super) const DIALECTS: &[Dialect] = &[
    conventions::DIALECT,
    openinference::DIALECT,
    openllmetry::DIALECT,
    vercel::DIALECT,
    adk::DIALECT,
    strands::DIALECT,
    any_agent::DIALECT,
    langsmith::DIALECT,
    langfuse::DIALECT,
    mlflow::DIALECT,
    openlit::DIALECT,
    genkit::DIALECT,
    logfire::DIALECT,
];
