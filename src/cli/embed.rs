//! The commands' work for the Python package, which gives options as the commands' own flags.
//!
//! Nothing here reads standard input or prints a summary. Not part of the library's API.

use std::ffi::OsString;
use std::io::{self, Write};
use std::path::PathBuf;

use clap::{Args, Command, FromArgMatches, Parser};

use super::export::{Sender, SendingArgs};
use super::input::{InputArgs, why_nothing_converts};
use super::screen::Screen;
use super::stats::PricesArg;
use super::{Cli, execute};
use crate::analysis::Prices;
use crate::convert::{Converter, Problem};
use crate::processor::TraceProcessorBuilder;
use crate::trace::Trace;

/// Runs the command that these arguments name, and returns its exit code.
pub fn run(arguments: Vec<OsString>) -> u8 {
    let code = execute(Cli::parse_from(arguments));
    // A Rust program's own exit would do this.
    _ = io::stdout().flush();
    code
}

/// The error is clap's, less its advice on using the command.
fn parse<T: Args + FromArgMatches>(flags: Vec<OsString>) -> Result<T, String> {
    let matches =
        T::augment_args(Command::new("").no_binary_name(true)).try_get_matches_from(flags);
    matches.and_then(|matches| T::from_arg_matches(&matches)).map_err(|error| {
        let text = error.to_string();
        text.split("\n\n").next().unwrap_or_default().trim_start_matches("error: ").to_owned()
    })
}

/// What `--prices` and `--no-estimates` give.
pub fn prices(flags: Vec<OsString>) -> Result<Option<Prices>, String> {
    parse::<PricesArg>(flags)?.load().map_err(|failure| failure.message)
}

/// What `spanbridge show` prints to a pipe.
pub fn show(trace: &Trace, full: bool, color: bool) -> String {
    super::show::render(trace, Screen::unbounded(color), Some(&Prices::built_in()), false, full)
}

/// The flags that every command has for its input.
#[derive(Debug)]
pub struct Options(InputArgs);

/// What a conversion could not use.
#[derive(Debug, Default)]
pub struct Unread {
    /// The first problems of each input.
    pub problems: Vec<Problem>,
    /// The number of all.
    pub count: u64,
    /// Why there is no Trace, where there was input; or the names that fit nothing.
    pub advice: Option<String>,
}

impl Options {
    /// Also checks the files that the flags name.
    pub fn parse(flags: Vec<OsString>) -> Result<Self, String> {
        let options = Self(parse(flags)?);
        options.converter().map(drop).map_err(|error| error.to_string())?;
        Ok(options)
    }

    fn converter(&self) -> io::Result<Converter<'static>> {
        self.0.without_inputs().map_err(|failure| io::Error::other(failure.message))
    }

    /// Hands over the latest revision of each Trace that the flags select.
    pub fn convert(
        &self,
        paths: &[PathBuf],
        buffers: &[(&str, &[u8])],
        mut visit: impl FnMut(Trace) -> io::Result<()>,
    ) -> io::Result<Unread> {
        let converter = paths.iter().fold(self.converter()?, Converter::with_path);
        let converter = buffers.iter().fold(converter, |to, (name, it)| to.with_reader(name, *it));
        let filter = self.0.select.filter();
        let select = |trace| if filter.matches(&trace) { visit(trace) } else { Ok(()) };
        let report = converter.with_only_latest(true).for_each(select)?;
        let gave_nothing = report.traces == 0 && paths.len() + buffers.len() > 0;
        let unmatched = Some(report.unmatched_names.join("\n")).filter(|it| !it.is_empty());
        let advice = gave_nothing.then(|| why_nothing_converts(&report)).or(unmatched);
        Ok(Unread { problems: report.problems, count: report.problem_count, advice })
    }

    /// Has a processor make the Traces that [`convert`](Self::convert) would.
    pub fn configure(&self, builder: TraceProcessorBuilder) -> io::Result<TraceProcessorBuilder> {
        Ok(builder.with_finisher(self.converter()?.into_shaping()))
    }
}

/// A connection as `spanbridge export` makes it.
pub struct Export(Sender);

impl Export {
    /// Nothing connects yet. Once `is_interrupted` is true, nothing more is sent.
    pub fn parse(
        flags: Vec<OsString>,
        is_interrupted: impl Fn() -> bool + Send + 'static,
    ) -> Result<Self, String> {
        let mut sender =
            Sender::new(&parse::<SendingArgs>(flags)?, true).map_err(|it| it.message)?;
        sender.is_interrupted = Box::new(is_interrupted);
        Ok(Self(sender))
    }

    /// Sends a request whenever one is full.
    pub fn push(&mut self, trace: &Trace) {
        self.0.push(trace);
    }

    /// Sends the rest. Returns how many spans were accepted, and what became of the others.
    pub fn finish(&mut self) -> (u64, Option<String>) {
        self.0.finish()
    }
}
