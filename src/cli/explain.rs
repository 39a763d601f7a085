//! `spanbridge explain`.

use std::io::{self, BufWriter, Write};

use foldhash::HashMap;
use serde_json::Value;

use super::input::{InputArgs, counted, report_problems};
use super::{Exit, Failure, Outcome, written};
use crate::Trace;
use crate::convert::explain::Explained;
use crate::dialect::explain::{Attribute, SignalReading, SpanReading};
use crate::terminal::printable;
use crate::trace::{Diagnostic, Event, EventKind};

/// Say what each span and log record was read as, where it went, and what was left unread
#[derive(clap::Args, Debug)]
#[command(after_help = "Examples:
  spanbridge explain run.otlp.jsonl
  spanbridge explain run.otlp.jsonl --mapping acme.toml")]
pub(super) struct Args {
    /// Do not shorten values
    #[arg(long)]
    full: bool,
    #[command(flatten)]
    input: InputArgs,
}

const VALUE_CHARACTERS: usize = 60;
/// Deeper spans are not indented any further.
const MAX_DEPTH: usize = 12;

pub(super) fn run(args: Args) -> Outcome {
    if args.input.select.groups() {
        return Err(Failure::new(
            Exit::Usage,
            "explain takes one trace at a time, without --group-by",
        ));
    }
    let filter = args.input.select.filter();
    let mut page = Page { out: BufWriter::new(io::stdout().lock()), full: args.full };
    let report = args.input.converter()?.with_lean(false).explain(|explained| {
        let is_selected = filter.matches(explained.trace.as_ref().unwrap_or(&Trace::default()));
        if is_selected { page.trace(&explained) } else { Ok(()) }
    });
    match report.and_then(|report| page.out.flush().map(|()| report)) {
        Ok(report) => report_problems(&report)?.map_or(Ok(()), Err),
        Err(error) => written(Err(error)),
    }
}

struct Page<W> {
    out: W,
    full: bool,
}

impl<W: Write> Page<W> {
    fn trace(&mut self, Explained { trace_id, readings, trace }: &Explained) -> io::Result<()> {
        let id = trace_id.as_deref().or(trace.as_ref().and_then(Trace::trace_id));
        let heading = match (id, trace) {
            (id, Some(_)) if readings.is_empty() => {
                format!("trace {}: a whole Trace, read as it is", id.unwrap_or("without an id"))
            }
            (Some(id), Some(trace)) => {
                format!("trace {id}: {}", counted(trace.events().len() as u64, "event"))
            }
            (Some(id), None) => format!("trace {id}: skipped, as no span was read as GenAI work"),
            (None, _) => "log records outside any trace: skipped, as none has a GenAI key".into(),
        };
        writeln!(self.out, "{}", self.one_line(&heading, usize::MAX))?;

        let destinations = trace.as_ref().map(destinations).unwrap_or_default();
        let mut diagnostics: HashMap<_, Vec<Diagnostic>> = HashMap::default();
        for diagnostic in trace.iter().flat_map(Trace::diagnostics) {
            diagnostics.entry(diagnostic.span_id.clone()).or_default().push(diagnostic);
        }
        for span in readings {
            let id = span.id.hex();
            let kept = trace.as_ref().map(|_| "no event; its record is in the metadata".to_owned());
            let went = destinations.get(&*id).cloned().or(kept);
            self.span(span, went)?;
            for diagnostic in diagnostics.remove(&Some(id)).unwrap_or_default() {
                self.row(
                    span.depth,
                    "warning",
                    &format!("{}: {}", diagnostic.code, diagnostic.message),
                )?;
            }
        }
        writeln!(self.out)
    }

    fn span(&mut self, span: &SpanReading, went: Option<String>) -> io::Result<()> {
        let (depth, name) = (span.depth, self.one_line(&span.name, 100));
        let what = if span.from_logs { "log records, as span" } else { "span" };
        writeln!(self.out, "\n{}{what} {} \"{name}\"", indent(depth), span.id)?;
        let reason = if span.reason.is_empty() { "nothing says what it is" } else { span.reason };
        self.row(depth, "read as", &format!("{}: {reason}", span.kind))?;
        went.iter().try_for_each(|went| self.row(depth, "went to", went))?;
        for (at, (field, attribute)) in span.read.iter().enumerate() {
            let guess = if attribute.is_guess { " (guessed)" } else { "" };
            let text = format!("{field}{guess} ← {}", self.attribute(attribute));
            self.row(depth, if at == 0 { "keys" } else { "" }, &text)?;
        }
        self.unread(depth, &span.unread)?;
        // A stream may have an event for each token.
        let is_alike = |a: &SignalReading, b: &SignalReading| {
            (&a.name, a.is_log, &a.meaning) == (&b.name, b.is_log, &b.meaning)
        };
        let full = self.full;
        for alike in span.signals.chunk_by(|a, b| !full && is_alike(a, b)) {
            let SignalReading { name, is_log, meaning, unread } = &alike[0];
            let times =
                if alike.len() > 1 { format!(" × {}", alike.len()) } else { String::new() };
            let text = format!("\"{}\"{times}: {meaning}", self.one_line(name, 100));
            self.row(depth, if *is_log { "log" } else { "event" }, &text)?;
            self.unread(depth + 1, unread)?;
        }
        Ok(())
    }

    fn unread(&mut self, depth: usize, attributes: &[Attribute]) -> io::Result<()> {
        attributes.iter().enumerate().try_for_each(|(at, attribute)| {
            self.row(depth, if at == 0 { "unread" } else { "" }, &self.attribute(attribute))
        })
    }

    fn attribute(&self, Attribute { key, value, .. }: &Attribute) -> String {
        format!("{key} = {}", self.one_line(value, VALUE_CHARACTERS))
    }

    fn row(&mut self, depth: usize, label: &str, text: &str) -> io::Result<()> {
        writeln!(self.out, "{}  {label:<8} {}", indent(depth), self.one_line(text, usize::MAX))
    }

    /// Users' text must not pass for a line of ours.
    fn one_line(&self, text: &str, characters: usize) -> String {
        let end = text.char_indices().nth(characters).filter(|_| !self.full).map(|(at, _)| at);
        let kept = printable(&text[..end.unwrap_or(text.len())]).replace('\n', "\\n");
        if end.is_some() { kept + "…" } else { kept }
    }
}

fn indent(depth: usize) -> String {
    "  ".repeat(1 + depth.min(MAX_DEPTH))
}

/// By the id of each source span, the event that has it and where that stands.
fn destinations(trace: &Trace) -> HashMap<&str, String> {
    fn span_ids(spans: Option<&Value>) -> impl Iterator<Item = &str> {
        spans
            .and_then(Value::as_array)
            .into_iter()
            .flatten()
            .filter_map(|it| it["span_id"].as_str())
    }
    let mut found = HashMap::default();
    found.extend(span_ids(trace.extra("agent_spans")).map(|id| (id, "the main agent".to_owned())));
    let mut scopes = HashMap::default();
    for event in trace.events() {
        let place = match (&event.kind, &event.span_id) {
            (EventKind::SpanBegin(_), id) => {
                scopes.insert(id, describe(event));
                String::new()
            }
            (_, None) => ", in the main conversation".into(),
            (_, id) => scopes.get(id).map(|scope| format!(", in {scope}")).unwrap_or_default(),
        };
        let spans: Vec<_> = span_ids(event.meta("spans")).collect();
        let shared = match spans.len() {
            0 | 1 => String::new(),
            count => format!("; {count} spans describe it"),
        };
        found.extend(
            spans.into_iter().map(|id| (id, format!("{}{place}{shared}", describe(event)))),
        );
    }
    found
}

fn describe(event: &Event) -> String {
    let what = match &event.kind {
        EventKind::ModelCall(_) => format!("the model call {}", event.id),
        EventKind::FunctionCall(call) => format!("the call of `{}`, {}", call.function, event.id),
        EventKind::Message(_) => format!("the message {}", event.id),
        EventKind::SpanBegin(begin) => {
            format!("the {} span `{}`", begin.span_type.as_deref().unwrap_or("plain"), begin.name)
        }
        _ => format!("the event {}", event.id),
    };
    match event.meta("evidence").and_then(Value::as_str) {
        Some(evidence) => format!("{what} (evidence: {evidence})"),
        None => what,
    }
}
