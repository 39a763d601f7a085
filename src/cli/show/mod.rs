//! `spanbridge show`.

mod conversation;
mod page;
mod spans;

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::io::{self, Write};

use serde_json::Value;

use super::Outcome;
use super::input::InputArgs;
use super::screen::{self, BOLD, ColorArg, DIM, FAILED, PLAIN, Screen, TOOL, joined, one_line};
use super::stats::PricesArg;
use crate::Trace;
use crate::analysis::{Prices, Summary, events};
use crate::trace::Diagnostic;
use page::Page;

/// Print each run as a readable conversation
#[derive(clap::Args, Debug)]
#[command(after_help = "Examples:\n  spanbridge show run.otlp.jsonl\n  \
    spanbridge show --spans --error traces/")]
pub(super) struct Args {
    /// Show the span tree with a time bar instead
    #[arg(long)]
    spans: bool,
    /// Do not shorten instructions, reasoning, arguments, results and side calls
    #[arg(long)]
    full: bool,
    #[command(flatten)]
    color: ColorArg,
    #[command(flatten)]
    prices: PricesArg,
    #[command(flatten)]
    input: InputArgs,
}

pub(super) fn run(args: Args) -> Outcome {
    let prices = args.prices.load()?;
    let screen = Screen::of_stdout(&args.color);
    let (as_spans, full) = (args.spans, args.full);
    let render = |trace: Trace| render(&trace, screen, prices.as_ref(), as_spans, full);
    args.input.each_prepared(render, |text: String| io::stdout().write_all(text.as_bytes()))
}

pub(super) fn render(
    trace: &Trace,
    screen: Screen,
    prices: Option<&Prices>,
    as_spans: bool,
    full: bool,
) -> String {
    let mut page = Page::new(screen, full);
    let summary = Summary::priced(trace, prices);
    heading(&mut page, trace, &summary);
    if as_spans {
        spans::write(&mut page, trace);
    } else {
        conversation::write(&mut page, trace, prices);
    }
    outcome(&mut page, trace, &summary);
    page.finish()
}

fn heading(page: &mut Page, trace: &Trace, summary: &Summary) {
    let metadata = trace.metadata.as_ref();
    let title = joined([
        metadata.and_then(|metadata| metadata.agent.clone()),
        metadata.and_then(|metadata| metadata.model.clone()),
    ]);
    page.line(BOLD, format!("━━ {}", one_line(&title)).trim_end());
    let id = |name, key| Some(format!("{name} {}", events::extra_id(trace, key)?));
    let merged = trace.extra("trace_ids").and_then(|ids| ids.as_array());
    let facts = joined([
        trace.trace_id().map(|id| format!("trace {id}")),
        merged.map(|ids| format!("merged from {} traces", ids.len())),
        events::start(trace).map(ToString::to_string),
        id("conversation", "conversation_id"),
        id("session", "session_id"),
        id("user", "user_id"),
    ]);
    for (style, line) in [(DIM, facts), (PLAIN, totals(summary))] {
        if !line.is_empty() {
            page.line(style, &one_line(&line));
        }
    }
    page.blank();
}

fn totals(summary: &Summary) -> String {
    let calls = |all, failed, noun| (all > 0).then(|| screen::with_failures(all, failed, noun));
    let unknown = (summary.unpriced_calls > 0).then(|| "cost unknown".to_owned());
    joined([
        summary.duration.map(screen::duration),
        calls(summary.model_calls, summary.failed_model_calls, "model call"),
        calls(summary.tool_calls, summary.failed_tool_calls, "tool call"),
        screen::tokens(summary.tokens),
        screen::cost(summary.cost, summary.unpriced_calls).or(unknown),
    ])
}

fn outcome(page: &mut Page, trace: &Trace, summary: &Summary) {
    page.blank();
    let is_last_message = |output: &Value| {
        let last = trace.last_assistant_text().unwrap_or_default();
        *output == last || last.parse().is_ok_and(|json: Value| json == *output)
    };
    if let Some(output) = trace.extra("final_output").filter(|output| !is_last_message(output)) {
        page.entry(BOLD, "output", PLAIN, &events::text_of(output));
    }
    if let Some(error) = &summary.error {
        page.entry(FAILED, "failed", FAILED, error);
    }
    let mut diagnostics = BTreeMap::new();
    for Diagnostic { code, message, loss, .. } in trace.diagnostics() {
        *diagnostics.entry((Reverse(loss), code, message)).or_insert(0) += 1;
    }
    for ((Reverse(loss), code, message), count) in diagnostics {
        let times = if count > 1 { format!("{count} × ") } else { String::new() };
        page.entry(
            TOOL,
            if loss { "warning" } else { "note" },
            PLAIN,
            &format!("{times}{code}: {message}"),
        );
    }
    page.blank();
}
