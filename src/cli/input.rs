//! The input of every command that reads files: its flags, its progress bar and its summary.

use std::collections::BTreeMap;
use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};

use super::mapping::{MappingArg, RoleArgs};
use super::output::Bar;
use super::redact::RedactArgs;
use super::select::SelectArgs;
use super::{Exit, Failure, Outcome, say};
use crate::Trace;
use crate::convert::{Converter, OutputPlace, Report};
use crate::trace::{Diagnostic, DiagnosticCode};

const NO_KNOWN_FORMAT: &str =
    "no file is in a known format; `spanbridge formats` lists what is read";

#[derive(clap::Args, Debug)]
pub(super) struct InputArgs {
    /// Files or folders in any known format; `-` or none for standard input
    #[arg(value_name = "FILE|DIR|-")]
    inputs: Vec<PathBuf>,
    /// Leave out unmapped attributes, and spans that became no event
    #[arg(long)]
    lean: bool,
    /// Fail when a diagnostic says that a Trace lacks something
    #[arg(long)]
    strict: bool,
    /// Put the name of its input in each Trace's `source_uri`
    #[arg(long)]
    pub with_source: bool,
    /// Give each run of a batch a Trace of its own
    #[arg(long)]
    split_runs: bool,
    #[command(flatten)]
    mapping: MappingArg,
    #[command(flatten)]
    roles: RoleArgs,
    #[command(flatten)]
    pub select: SelectArgs,
    #[command(flatten)]
    pub redact: RedactArgs,
}

impl InputArgs {
    /// Hands over the latest revision of each Trace that the flags select, then prints the summary.
    pub fn each(&self, visit: impl FnMut(Trace) -> io::Result<()>) -> Outcome {
        self.each_prepared(|trace| trace, visit)
    }

    /// Like [`each`](Self::each), with a step that runs on all cores.
    pub fn each_prepared<T: Send>(
        &self,
        prepare: impl Fn(Trace) -> T + Sync,
        consume: impl FnMut(T) -> io::Result<()>,
    ) -> Outcome {
        let converter = self.converter()?.with_only_latest(true);
        self.run(converter, "read", |trace, _| prepare(trace), consume)
    }

    pub fn reads_stdin(&self) -> bool {
        self.inputs.is_empty() || self.inputs.iter().any(|path| path == Path::new("-"))
    }

    /// A converter with the flags' settings.
    pub fn without_inputs(&self) -> Result<Converter<'static>, Failure> {
        let mut converter = Converter::new().with_lean(self.lean).with_source(self.with_source);
        converter = converter.with_mapping(self.mapping.load()?).with_split_runs(self.split_runs);
        converter = converter.with_grouping(self.select.groups());
        let roles = self.roles.names();
        converter = roles.main.into_iter().fold(converter, Converter::with_main);
        converter = roles.side_calls.into_iter().fold(converter, Converter::with_side_call);
        converter = roles.turns.into_iter().fold(converter, Converter::with_turn);
        if let Some(redactor) = self.redact.redactor() {
            converter = converter.with_redactor(redactor);
        }
        Ok(converter)
    }

    pub fn converter(&self) -> Result<Converter<'static>, Failure> {
        let stdin = |converter: Converter<'static>| converter.with_reader("<stdin>", io::stdin());
        let converter = self.without_inputs()?;
        if self.inputs.is_empty() && io::stdin().is_terminal() {
            return Err(Failure::new(Exit::Usage, "name a file or folder, or pipe telemetry in"));
        }
        if self.inputs.is_empty() {
            return Ok(stdin(converter));
        }
        Ok(self.inputs.iter().fold(converter, |converter, path| {
            if path == Path::new("-") { stdin(converter) } else { converter.with_path(path) }
        }))
    }

    /// `done` is the summary's word for what became of the Traces.
    pub fn run<T: Send>(
        &self,
        converter: Converter<'_>,
        done: &str,
        prepare: impl Fn(Trace, OutputPlace) -> T + Sync,
        mut consume: impl FnMut(T) -> io::Result<()>,
    ) -> Outcome {
        let filter = self.select.filter();
        let select = |trace: Trace, place| {
            filter.matches(&trace).then(|| (trace.diagnostics(), prepare(trace, place)))
        };
        let mut tally = Tally::default();
        let take = |selected: Option<(Vec<Diagnostic>, T)>| {
            let Some((diagnostics, prepared)) = selected else {
                tally.filtered += 1;
                return Ok(());
            };
            tally.add(diagnostics);
            consume(prepared)
        };

        let bar = Bar::new();
        let converter = converter.with_progress(move |progress| bar.show(progress));
        match converter.run(select, take) {
            Ok(report) => tally.summarise(&report, done, self.strict),
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
            Err(error) => Err(Failure::new(Exit::Failed, error)),
        }
    }
}

/// What became of the Traces that were made.
#[derive(Default)]
struct Tally {
    taken: u64,
    filtered: u64,
    with_loss: u64,
    /// By code: how many, and the first.
    diagnostics: BTreeMap<String, (u64, Diagnostic)>,
}

impl Tally {
    fn add(&mut self, diagnostics: Vec<Diagnostic>) {
        self.taken += 1;
        self.with_loss += u64::from(diagnostics.iter().any(|diagnostic| diagnostic.loss));
        for diagnostic in diagnostics {
            self.diagnostics.entry(diagnostic.code.clone()).or_insert((0, diagnostic)).0 += 1;
        }
    }

    fn summarise(&self, report: &Report, done: &str, strict: bool) -> Outcome {
        let partial = report_problems(report)?;
        say(format_args!("{} {done}{}", counted(self.taken, "trace"), self.skipped(report)));
        if report.traces == 0 && report.problem_count == 0 {
            say(why_nothing_converts(report));
        }
        report.unmatched_names.iter().for_each(say);
        for (code, (count, first)) in &self.diagnostics {
            let is_guess = first.kind() == Some(DiagnosticCode::ConversationGuessed);
            let advice =
                if first.loss || is_guess { format!(": {}", first.message) } else { String::new() };
            say(format_args!("  {count} × {code}{advice}"));
        }

        if strict && self.with_loss > 0 {
            let traces = counted(self.with_loss, "trace");
            Err(Failure::new(Exit::Strict, format_args!("--strict: loss in {traces}")))
        } else {
            partial.map_or(Ok(()), Err)
        }
    }

    fn skipped(&self, report: &Report) -> String {
        let files = &report.skipped_files;
        let more = if files.len() > 3 { ", …" } else { "" };
        let foreign =
            format!(" in no known format ({}{more})", files[..files.len().min(3)].join(", "));
        let parts: Vec<_> = [
            (report.skipped_traces, "trace", " without GenAI work"),
            (self.filtered, "trace", " by the filters"),
            (report.skipped_logs, "log", " outside any trace"),
            (report.skipped_metrics, "metrics document", ""),
            (report.skipped_lines, "line", " of other text"),
            (files.len() as u64, "file", &foreign),
        ]
        .into_iter()
        .filter(|(count, ..)| *count > 0)
        .map(|(count, noun, why)| counted(count, noun) + why)
        .collect();
        if parts.is_empty() { String::new() } else { format!("; skipped {}", parts.join(", ")) }
    }
}

/// Prints the problems. Fails if nothing could be read, and gives the failure for partial input.
pub(super) fn report_problems(report: &Report) -> Result<Option<Failure>, Failure> {
    report.problems.iter().for_each(say);
    let unlisted = report.problem_count - report.problems.len() as u64;
    if unlisted > 0 {
        say(format_args!("and {unlisted} more"));
    }
    if report.records == 0 && (report.problem_count > 0 || !report.skipped_files.is_empty()) {
        let message = match report.problem_count {
            0 => NO_KNOWN_FORMAT,
            _ => "no input could be read",
        };
        return Err(Failure::new(Exit::Failed, message));
    }
    let problems = counted(report.problem_count, "problem");
    let partial = || Failure::new(Exit::Partial, format_args!("{problems} in the input"));
    Ok((report.problem_count > 0).then(partial))
}

pub(super) fn why_nothing_converts(report: &Report) -> String {
    if report.records == 0 && !report.skipped_files.is_empty() {
        return NO_KNOWN_FORMAT.into();
    }
    if report.spans + report.skipped_traces + report.skipped_logs == 0 {
        return "no GenAI spans found: the input holds no spans".into();
    }
    let mut text = format!("no GenAI spans found among {}", counted(report.spans, "span"));
    let keys = report.leads.likeliest(8);
    if !keys.is_empty() {
        text += &format!("\n  likeliest unread keys: {}", keys.join(", ").replace('\n', " "));
    }
    text + "\n  `spanbridge explain` shows how each record was read, and --mapping adds your own keys"
}

pub(super) fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
