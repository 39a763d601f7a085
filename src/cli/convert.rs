//! `spanbridge convert`.

use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};

use serde::Serialize;

use super::input::{InputArgs, counted};
use super::output::Output;
use super::stats::PricesArg;
use super::{Exit, Failure, Outcome, say, table, written};
use crate::convert::{Converter, LABELS, LARGE_BYTES, OutputPlace};
use crate::export::{Exporter, POSITION};
use crate::table::Table;
use crate::telemetry::Value;
use crate::{Trace, analysis, otlp};

/// Convert telemetry into Traces, one a line, or Traces into OTLP, chat messages or a table
#[derive(clap::Args, Debug)]
#[command(after_help = "Examples:
  spanbridge convert run.otlp.jsonl
  spanbridge convert exports/ --redact secrets --wrap -o dataset.jsonl
  spanbridge convert traces.jsonl --to otlp-json
  spanbridge convert runs/ --to parquet --rows calls -o calls.parquet")]
pub(super) struct Args {
    /// Write to this file, whole or not at all, instead of standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// What to write
    #[arg(long, value_enum, value_name = "FORMAT", default_value_t = Target::Trace)]
    to: Target,
    /// Indent the JSON
    #[arg(long)]
    pretty: bool,
    /// Write each Trace as {"trace": ...}, the form of a data set, with the other columns of its row
    #[arg(long)]
    wrap: bool,
    /// What a row of a table stands for [default: runs]
    #[arg(long, value_enum, value_name = "WHAT")]
    rows: Option<Table>,
    #[command(flatten)]
    prices: PricesArg,
    #[command(flatten)]
    input: InputArgs,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
enum Target {
    /// Native Traces
    Trace,
    /// Spans in the GenAI conventions, one OTLP/JSON request a Trace
    OtlpJson,
    /// The same spans as one OTLP protobuf request
    OtlpProto,
    /// OpenAI chat messages with tool calls, one conversation a line
    Chat,
    /// A table under a fixed schema, safe to open in a spreadsheet
    Csv,
    /// The same table, with typed columns and exact text
    Parquet,
}

/// What a worker thread makes of a Trace.
enum Prepared {
    Bytes(io::Result<Vec<u8>>),
    /// Which of two Traces with one id keeps it depends on their order, so these are exported in it.
    ToExport(Box<Trace>, OutputPlace),
    /// Its calls share their history, so it takes far less room than its JSON would.
    Large(Box<Trace>),
}

pub(super) fn run(args: Args) -> Outcome {
    if args.wrap && args.to != Target::Trace {
        return Err(Failure::new(Exit::Usage, "--wrap goes only with --to trace"));
    }
    let is_table = matches!(args.to, Target::Csv | Target::Parquet);
    if args.pretty && (is_table || args.to == Target::OtlpProto) {
        return Err(Failure::new(
            Exit::Usage,
            "--pretty does not go with --to otlp-proto or a table",
        ));
    }
    if args.rows.is_some() && !is_table {
        return Err(Failure::new(Exit::Usage, "--rows goes only with --to csv or --to parquet"));
    }
    let to_terminal = args.output_path().is_none() && io::stdout().is_terminal();
    if to_terminal && args.to == Target::Parquet {
        return Err(Failure::new(Exit::Usage, "Parquet is not text; name a file with -o"));
    }
    let converter = args.input.converter()?.with_only_latest(is_table || args.to == Target::Chat);
    let converter = converter.with_labels(args.wrap).with_prewriting(args.writes_compact_traces());
    let mut output = args.open_output(&converter)?;
    let table = || {
        let (input, table) = (&args.input, args.rows.unwrap_or_default());
        args.prices.load().map(|prices| table::Request { input, table, prices })
    };
    let outcome = match args.to {
        Target::Csv => table()?.write_csv(converter, &mut output, to_terminal),
        Target::Parquet => table()?.write_parquet(converter, &mut output),
        _ => write_documents(&args, converter, &mut output),
    };
    if !outcome.as_ref().is_err_and(|failure| failure.exit != Exit::Partial) {
        written(output.commit())?;
    }
    outcome
}

fn write_documents(args: &Args, converter: Converter<'_>, output: &mut Output) -> Outcome {
    let exporter = Exporter::new(!args.input.redact.no_content);
    let prepare = |trace, place: OutputPlace| match args.to {
        Target::OtlpJson | Target::OtlpProto if !place.in_time_order => {
            Prepared::ToExport(Box::new(trace), place)
        }
        Target::Trace if place.size > LARGE_BYTES && !args.wrap => Prepared::Large(Box::new(trace)),
        _ => Prepared::Bytes(args.encode(trace, place, &exporter)),
    };
    let mut empty = 0;
    let outcome = args.input.run(converter, "written", prepare, |prepared| {
        let bytes = match prepared {
            Prepared::Bytes(bytes) => bytes?,
            Prepared::Large(trace) => {
                return output.write_with(|out| args.stream(&trace, out));
            }
            Prepared::ToExport(trace, place) => args.encode(*trace, place, &exporter)?,
        };
        empty += u64::from(bytes.is_empty());
        output.write(&bytes)
    });
    if empty > 0 {
        say(format_args!("{} had no message, and gave no line", counted(empty, "trace")));
    }
    outcome
}

impl Args {
    fn writes_compact_traces(&self) -> bool {
        self.to == Target::Trace && !self.pretty && !self.wrap
    }

    fn output_path(&self) -> Option<&Path> {
        self.output.as_deref().filter(|path| *path != Path::new("-"))
    }

    fn open_output(&self, converter: &Converter<'_>) -> Result<Output, Failure> {
        let path = self.output_path();
        let name = path.unwrap_or(Path::new("the output")).display();
        if let Some(target) = path.filter(|path| path.is_file()).and_then(|p| p.canonicalize().ok())
        {
            let stdin = self.input.reads_stdin().then_some(Path::new("/dev/stdin"));
            let mut inputs = converter.files().chain(stdin);
            if inputs.any(|input| input.canonicalize().is_ok_and(|input| input == target)) {
                let message = format_args!("{name} is an input; choose another file for -o");
                return Err(Failure::new(Exit::Usage, message));
            }
        }
        Output::open(path).map_err(|error| {
            Failure::new(Exit::Failed, format_args!("cannot write {name}: {error}"))
        })
    }

    fn encode(
        &self,
        mut trace: Trace,
        place: OutputPlace,
        exporter: &Exporter,
    ) -> io::Result<Vec<u8>> {
        #[derive(Serialize)]
        struct Wrapped<'t> {
            #[serde(flatten)]
            labels: Option<serde_json::Value>,
            trace: &'t Trace,
        }
        let labels = self.wrap.then(|| trace.unknown.remove(LABELS)).flatten();
        let (labels, trace) = (labels.filter(serde_json::Value::is_object), &trace);
        let spans = || {
            let mut spans = exporter.spans(trace);
            if let (Some(first), false) = (spans.first_mut(), place.in_time_order) {
                first.attributes.push(POSITION, Value::Int(place.position as i64));
            }
            spans
        };
        let mut out = Vec::with_capacity(2 * place.size);
        match self.to {
            _ if self.writes_compact_traces() => {
                trace.write_json(&mut out);
                out.push(b'\n');
            }
            Target::Trace if self.wrap => self.line(&Wrapped { labels, trace }, &mut out)?,
            Target::Chat => {
                let chat = analysis::to_chat(trace);
                if !chat.is_empty() {
                    self.line(&chat, &mut out)?;
                }
            }
            Target::OtlpJson if self.pretty => {
                let mut compact = Vec::new();
                otlp::json::encode_traces(&spans(), &mut compact);
                self.line(&serde_json::from_slice::<serde_json::Value>(&compact)?, &mut out)?;
            }
            Target::OtlpJson => {
                otlp::json::encode_traces(&spans(), &mut out);
                out.push(b'\n');
            }
            Target::OtlpProto => otlp::protobuf::encode_traces(&spans(), &mut out),
            _ => self.line(trace, &mut out)?,
        }
        Ok(out)
    }

    fn stream(&self, trace: &Trace, out: &mut dyn Write) -> io::Result<()> {
        if !self.writes_compact_traces() {
            return self.line(trace, out);
        }
        trace.stream_json(out)?;
        out.write_all(b"\n")
    }

    fn line(&self, value: &impl Serialize, mut out: impl Write) -> io::Result<()> {
        if self.pretty {
            serde_json::to_writer_pretty(&mut out, value)?;
        } else {
            serde_json::to_writer(&mut out, value)?;
        }
        out.write_all(b"\n")
    }
}
