//! The report as tables.

use unicode_width::UnicodeWidthStr;

use super::tally::{Report, StatsRow};
use crate::cli::screen::{self, BOLD, DIM, Screen, counted, duration, fitted, number, one_line};

const NAME_WIDTH: usize = 48;

/// A heading, and a row's cell under it; `None` is unknown.
type Column = (&'static str, fn(&StatsRow) -> Option<String>);

const RUNS: [Column; 4] = [
    ("runs", |row| Some(number(row.count))),
    FAILED,
    ("model calls", |row| Some(number(row.model_calls))),
    ("tool calls", |row| Some(number(row.tool_calls))),
];
const CALLS: [Column; 2] = [("calls", |row| Some(number(row.count))), FAILED];
const FAILED: Column = ("failed", |row| Some(number(row.failures)));
const USAGE: [Column; 5] = [
    ("input", |row| row.tokens.input.map(number)),
    ("cached", |row| row.tokens.cached.map(number)),
    ("output", |row| row.tokens.output.map(number)),
    ("reasoning", |row| row.tokens.reasoning.map(number)),
    ("cost", |row| screen::cost(row.cost, row.unpriced_calls)),
];
const LATENCY: [Column; 3] = [
    ("p50", |row| Some(duration(row.latency?.p50))),
    ("p95", |row| Some(duration(row.latency?.p95))),
    ("p99", |row| Some(duration(row.latency?.p99))),
];

pub(super) fn render(report: &Report, screen: Screen) -> String {
    let total = &report.total;
    let headline = screen::joined([
        Some(screen::with_failures(total.count, total.failures, "run")),
        total.duration.map(duration),
        Some(screen::with_failures(total.model_calls, total.failed_model_calls, "model call")),
        Some(screen::with_failures(total.tool_calls, total.failed_tool_calls, "tool call")),
        screen::tokens(total.tokens),
        screen::cost(total.cost, total.unpriced_calls),
    ]);
    let mut text = screen.paint(BOLD, &headline) + "\n";
    text += &table(screen, "model", &report.models, &[&CALLS[..], &USAGE, &LATENCY].concat());
    text += &table(screen, "agent", &report.agents, &[&RUNS[..], &USAGE, &LATENCY].concat());
    text += &table(screen, "tool", &report.tools, &[&CALLS[..], &LATENCY].concat());
    if total.cost.is_some_and(|cost| cost.estimated) {
        let note = format!(
            "A cost with ~ is an estimate from the list prices of {}; --prices FILE outranks them.",
            crate::analysis::Prices::built_in_edition()
        );
        text += &format!("\n{}\n", screen.paint(DIM, &note));
    }
    if total.unpriced_calls > 0 {
        let calls = counted(total.unpriced_calls, "model call");
        let unpriced = report.models.iter().filter(|row| row.unpriced_calls > 0);
        let models: Vec<_> = unpriced.map(name).collect();
        let note = format!(
            "The cost of {calls} is unknown. It needs token counts, and a price in --prices FILE for {}.",
            models.join(", ")
        );
        text += &format!("\n{}\n", screen.paint(DIM, &note));
    }
    text
}

fn name(row: &StatsRow) -> String {
    one_line(row.name.as_deref().unwrap_or("(unnamed)"))
}

fn table(screen: Screen, title: &str, rows: &[StatsRow], columns: &[Column]) -> String {
    if rows.is_empty() {
        return String::new();
    }
    let mut lines =
        vec![(title.to_owned(), columns.iter().map(|(name, _)| (*name).to_owned()).collect())];
    lines.extend(rows.iter().map(|row| {
        let cells = columns.iter().map(|(_, cell)| cell(row).unwrap_or_else(|| "-".to_owned()));
        (name(row), cells.collect::<Vec<_>>())
    }));
    let name_width = lines.iter().map(|(name, _)| name.width()).max().unwrap_or(0).min(NAME_WIDTH);
    let width_of = |at: usize| lines.iter().map(|(_, cells)| cells[at].width()).max().unwrap_or(0);
    let widths: Vec<_> = (0..columns.len()).map(width_of).collect();
    let mut text = String::from("\n");
    for (at, (name, cells)) in lines.iter().enumerate() {
        let mut line = fitted(name, name_width);
        line.extend(cells.iter().zip(&widths).map(|(cell, width)| format!("  {cell:>width$}")));
        text += &if at == 0 { screen.paint(DIM, &line) } else { line };
        text.push('\n');
    }
    text
}
