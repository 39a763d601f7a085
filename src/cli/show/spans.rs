//! A run as a tree of spans with time bars.

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use anstyle::Style;
use serde_json::Value;
use unicode_width::UnicodeWidthStr;

use super::page::{MAX_DEPTH, Page};
use crate::analysis::{Nesting, events};
use crate::cli::screen::{AGENT, DIM, FAILED, MODEL, PLAIN, TOOL, duration, fitted, one_line};
use crate::hierarchy::{self, Nested};
use crate::trace::{Event, EventKind, Trace};

const PIPE_WIDTH: usize = 120;
const TIME_WIDTH: usize = 9;

struct SpanLine {
    depth: usize,
    name: String,
    style: Style,
    failed: bool,
    /// Nanoseconds since 1970.
    start: Option<i128>,
    seconds: Option<f64>,
}

impl SpanLine {
    fn time(&self) -> Option<Range<i128>> {
        self.start.map(|start| start..start + events::nanos(self.seconds))
    }

    fn label(&self) -> String {
        let mark = if self.failed { "✗ " } else { "" };
        format!("{}{mark}{}", "  ".repeat(self.depth.min(MAX_DEPTH)), one_line(&self.name))
    }
}

pub(super) fn write(page: &mut Page, trace: &Trace) {
    let mut rows = source_spans(trace);
    if rows.is_empty() {
        rows = calls_and_spans(&events::of(trace));
    }
    if rows.is_empty() {
        return page.line(DIM, "no spans or calls");
    }
    let whole = rows
        .iter()
        .filter_map(SpanLine::time)
        .reduce(|a, b| a.start.min(b.start)..a.end.max(b.end));
    let width = page.screen.width.unwrap_or(PIPE_WIDTH).max(40);
    let longest = rows.iter().map(|row| row.label().width()).max().unwrap_or(0);
    let name_width = longest.min(width * 3 / 5);
    for row in rows {
        let style = if row.failed { FAILED } else { row.style };
        let name = page
            .screen
            .paint(if row.failed { FAILED } else { PLAIN }, &fitted(&row.label(), name_width));
        let took = row.seconds.map(duration).unwrap_or_default();
        let columns = width - name_width - TIME_WIDTH - 3;
        let bar = row.time().zip(whole.clone()).map(|(part, whole)| bar(part, whole, columns));
        let bar = page.screen.paint(style, &bar.unwrap_or_default());
        page.line(PLAIN, format!("{name} {took:>TIME_WIDTH$}  {bar}").trim_end());
    }
}

/// At least one column, so that every span shows.
fn bar(part: Range<i128>, whole: Range<i128>, columns: usize) -> String {
    let column =
        |time| ((time - whole.start) * columns as i128 / (whole.end - whole.start).max(1)) as usize;
    let start = column(part.start).min(columns - 1);
    " ".repeat(start) + &"█".repeat(column(part.end).saturating_sub(start).max(1))
}

fn style_of(event: &Event) -> Style {
    match event.kind {
        EventKind::ModelCall(_) => MODEL,
        EventKind::FunctionCall(_) => TOOL,
        EventKind::SpanBegin(_) => AGENT,
        _ => DIM,
    }
}

/// The OpenTelemetry spans that the Trace was made from, each before its children.
fn source_spans(trace: &Trace) -> Vec<SpanLine> {
    let of_events = trace.events().iter().map(|event| (event.meta("spans"), style_of(event)));
    let lists = of_events.chain([(trace.extra("agent_spans"), AGENT), (trace.extra("spans"), DIM)]);
    let mut ids = HashSet::new();
    let mut spans: Vec<(&Value, Style)> = lists
        .filter_map(|(list, style)| Some(list?.as_array()?.iter().map(move |span| (span, style))))
        .flatten()
        .filter(|(span, _)| span["span_id"].as_str().is_some_and(|id| ids.insert(id)))
        .collect();
    let time = |span: &Value, key: &str| span[key].as_str()?.parse::<u64>().ok().map(i128::from);
    spans.sort_by_cached_key(|(span, _)| time(span, "start_time_unix_nano"));

    let positions: HashMap<_, _> =
        spans.iter().enumerate().map(|(at, (span, _))| (&span["span_id"], at)).collect();
    let parents: Vec<_> =
        spans.iter().map(|(span, _)| positions.get(&span["parent_span_id"]).copied()).collect();
    let row = |Nested { member, depth, .. }| {
        let (span, style) = spans[member];
        let (start, end) = (time(span, "start_time_unix_nano"), time(span, "end_time_unix_nano"));
        SpanLine {
            depth,
            name: span["name"].as_str().or(span["span_id"].as_str()).unwrap_or_default().to_owned(),
            style,
            failed: span["status"] == "error",
            start: start.filter(|start| *start > 0),
            seconds: start
                .zip(end)
                .filter(|(start, end)| start <= end)
                .map(|(start, end)| events::seconds(end - start)),
        }
    };
    hierarchy::depth_first(0..spans.len(), &parents).into_iter().map(row).collect()
}

/// For a Trace that was not made from spans.
fn calls_and_spans(events: &[Event]) -> Vec<SpanLine> {
    let nesting = Nesting::of(events);
    let row = |(at, event): (usize, &Event)| {
        let (kind, name, failed) = match &event.kind {
            EventKind::ModelCall(call) => ("model", &call.model, call.error.is_some()),
            EventKind::FunctionCall(call) => ("tool", &call.function, events::call_failed(call)),
            EventKind::SpanBegin(begin) => (
                begin.span_type.as_deref().unwrap_or("span"),
                &begin.name,
                event.meta("error").is_some(),
            ),
            _ => return None,
        };
        Some(SpanLine {
            depth: nesting.depth(at),
            name: format!("{kind} {name}"),
            style: style_of(event),
            failed,
            start: event.timestamp.as_ref().map(|time| time.unix_nanos()),
            seconds: nesting.length(event),
        })
    };
    events.iter().enumerate().filter_map(row).collect()
}
