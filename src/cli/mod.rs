//! The command line. Not part of the library's API.

pub mod codecs;
mod convert;
pub mod embed;
mod erase;
mod explain;
mod export;
mod formats;
mod input;
mod mapping;
mod output;
mod redact;
mod resend;
mod screen;
mod select;
mod serve;
mod show;
mod stats;
mod table;
mod view;

use std::fmt::Display;
use std::io::{self, Write};
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use crate::Trace;
use crate::terminal::printable;

/// Turns OpenTelemetry from any agent framework into one conversation Trace, and back
#[derive(Parser)]
#[command(
    name = "spanbridge",
    version,
    after_help = "Example:\n  spanbridge convert run.otlp.jsonl"
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Convert(Box<convert::Args>),
    Show(Box<show::Args>),
    Explain(Box<explain::Args>),
    Stats(Box<stats::Args>),
    View(Box<view::Args>),
    Export(Box<export::Args>),
    Serve(Box<serve::Args>),
    Erase(Box<erase::Args>),
    Resend(Box<resend::Args>),
    Formats(Box<formats::Args>),
    /// Print the JSON Schema of a Trace
    #[command(after_help = "Example:\n  spanbridge schema > trace.schema.json")]
    Schema,
    /// Print a shell's completion script
    #[command(after_help = "Example:\n  source <(spanbridge completions bash)")]
    Completions {
        /// The shell to complete for
        shell: clap_complete::Shell,
    },
}

/// The exit codes other than 0, as `docs/command.md` lists them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Exit {
    /// Some input was unreadable or some spans were rejected; the rest was done.
    Partial = 1,
    /// The flags are wrong. clap uses the same code.
    Usage = 2,
    /// `--strict` met a diagnostic that means loss.
    Strict = 3,
    /// The work could not be done: no output, no socket, no store.
    Failed = 4,
}

/// Why a command did not succeed.
#[derive(Debug)]
struct Failure {
    exit: Exit,
    message: String,
}

impl Failure {
    fn new(exit: Exit, message: impl Display) -> Self {
        Self { exit, message: message.to_string() }
    }
}

type Outcome = Result<(), Failure>;

/// The outcome of writing the output. A reader that stopped early is no failure.
fn written(result: io::Result<()>) -> Outcome {
    match result {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(Failure::new(Exit::Failed, format_args!("cannot write the output: {error}")))
        }
        _ => Ok(()),
    }
}

/// One line on standard error, which may be closed.
fn say(message: impl Display) {
    let _ = writeln!(io::stderr(), "{}", printable(&message.to_string()));
}

/// Runs the command that the process's arguments name.
pub fn run() -> ExitCode {
    execute(Cli::parse()).into()
}

/// Returns the exit code.
fn execute(cli: Cli) -> u8 {
    let outcome = match cli.command {
        Command::Convert(args) => convert::run(*args),
        Command::Export(args) => export::run(*args),
        Command::Serve(args) => serve::run(*args),
        Command::Erase(args) => erase::run(*args),
        Command::Resend(args) => resend::run(*args),
        Command::Show(args) => show::run(*args),
        Command::Explain(args) => explain::run(*args),
        Command::Stats(args) => stats::run(*args),
        Command::View(args) => view::run(*args),
        Command::Formats(args) => formats::run(*args),
        Command::Schema => written(writeln!(io::stdout(), "{:#}", Trace::json_schema())),
        Command::Completions { shell } => {
            // `generate` panics on a closed pipe, so it writes to memory.
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "spanbridge", &mut script);
            written(io::stdout().write_all(&script))
        }
    };
    outcome.map_or_else(
        |failure| {
            say(format_args!("error: {}", failure.message));
            failure.exit as u8
        },
        |()| 0,
    )
}
