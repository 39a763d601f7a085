//! One module for each convention. `docs/dialects.md` tells how to add one.

mod adk;
mod any_agent;
mod claude_code;
mod codex;
mod conventions;
mod copilot;
mod gemini_cli;
mod genkit;
mod langfuse;
mod langsmith;
mod litellm;
mod logfire;
mod mlflow;
mod monocle;
mod nemo;
mod opencode;
mod openinference;
mod openlit;
mod openllmetry;
mod platforms;
mod qwen_code;
mod spring;
mod strands;
mod vercel;
mod voice;

use super::definition::{AgentLog, Dialect, Rule, Topic};
use super::field::Field;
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
    monocle::DIALECT,
    spring::DIALECT,
    voice::LIVEKIT,
    voice::PIPECAT,
    platforms::BRAINTRUST,
    platforms::OPIK_AND_WEAVE,
    platforms::MASTRA,
    claude_code::DIALECT,
    codex::DIALECT,
    gemini_cli::DIALECT,
    qwen_code::DIALECT,
    copilot::DIALECT,
    opencode::DIALECT,
    openinference::SMOLAGENTS,
    nemo::DIALECT,
    litellm::DIALECT,
    platforms::SENTRY,
    platforms::APPLICATION_INSIGHTS,
];
