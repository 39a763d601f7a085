//! `spanbridge convert` beside its baselines, in one run: `cargo bench --bench convert`.
//!
//! | Variable | Meaning |
//! |---|---|
//! | `SPANBRIDGE_LOAD` | a folder with your own `mixed100.jsonl`, `mixed1000.jsonl`, `one1000.json`, `long100.jsonl` or `long1000.jsonl`, in place of those that `load.rs` makes |
//! | `AGENTEVALS_PYTHON` | a Python that has `agentevals-cli`; `python3` by default |
//!
//! Times are the best of several runs. Peak memory and the one-core row need Linux.

mod codecs;
#[path = "../common/mod.rs"]
mod common;
mod load;
mod measure;

use std::fs::{self, File};
use std::hint::black_box;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::Command;

use measure::{best, peak_megabytes, seconds};
use serde::de::{DeserializeOwned, IgnoredAny};

const BINARY: &str = env!("CARGO_BIN_EXE_spanbridge");
const SMALL: &str = "tests/fixtures/pydantic-ai-delegate.otlp.jsonl";
const AGENTEVALS: &str = "import sys
from agentevals.genai.extract import extract_turns
from agentevals.loader.auto import load_traces
for trace in load_traces(sys.argv[1]): extract_turns(trace)";

fn main() {
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let [mixed, huge] = [100, 1000].map(|size| load::mixed(folder.path(), size));
    let document = load::one_document(folder.path(), &huge);
    let [short, long] = [100, 1000].map(|calls| load::long(folder.path(), calls));
    println!("| Work | Measured | Baseline | Ratio |\n|---|---|---|---|");

    let ours = seconds(15, || convert(&mixed)).unwrap();
    against_other_readers(&mixed, ours);
    one_gigabyte(&huge, &document, ours);
    long_run(&short, &long);
    let small = seconds(50, || convert(Path::new(SMALL))).unwrap();
    row("one small recording", "ms", Some(1000.0 * small), None);
}

fn against_other_readers(mixed: &Path, ours: f64) {
    let parsing = best(15, || parse_lines::<serde_json::Value>(mixed));
    row("mixed 100 MB, against one thread parsing into `Value`", "s", Some(ours), parsing);
    let scanning = best(15, || parse_lines::<IgnoredAny>(mixed));
    row("mixed 100 MB, against one thread parsing into `IgnoredAny`", "s", Some(ours), scanning);
    let one_core = seconds(5, || {
        let mut command = Command::new("taskset");
        command.args(["-c", "0", BINARY, "convert"]).arg(mixed);
        command
    });
    row("mixed 100 MB on one core, against all", "s", one_core, Some(ours));
    codecs::compare(mixed);
    let agentevals = seconds(1, || {
        let python = std::env::var_os("AGENTEVALS_PYTHON").unwrap_or("python3".into());
        let mut command = Command::new(python);
        command.args(["-c", AGENTEVALS]).arg(mixed);
        command
    });
    row("agentevals-cli on the same, against us", "s", agentevals, Some(ours));
}

fn one_gigabyte(huge: &Path, document: &Path, seconds_for_a_tenth: f64) {
    let (time, peak) = (seconds(3, || convert(huge)), peak_megabytes(convert(huge)));
    row("mixed 1 GB, against 100 MB", "s", time, Some(seconds_for_a_tenth));
    row("its peak memory", "MB", peak, None);
    let mut from_stdin = convert(Path::new("-"));
    from_stdin.stdin(File::open(huge).unwrap());
    row("its peak memory from standard input", "MB", peak_megabytes(from_stdin), None);
    let as_one = seconds(3, || convert(document));
    row("the same as one document, against 100 MB", "s", as_one, Some(seconds_for_a_tenth));
    row("its peak memory", "MB", peak_megabytes(convert(document)), None);

    let grouped = || spanbridge(&["convert", "--group-by", "conversation"], huge);
    row("`--group-by conversation` on 1 GB, against `convert`", "s", seconds(3, grouped), time);
    row("its peak memory", "MB", peak_megabytes(grouped()), peak);
    let views = [(); 3].map(|()| measure::view(spanbridge(&["view"], huge)));
    let first_page = views.iter().map(|view| view.0).reduce(f64::min);
    row("`view` on 1 GB until its first page, against `convert`", "s", first_page, time);
    let view_peak = views.iter().filter_map(|view| view.1).reduce(f64::max);
    row("its peak memory, after a search", "MB", view_peak, peak);
}

fn long_run(short: &Path, long: &Path) {
    let megabytes = |path: &Path| fs::metadata(path).unwrap().len() as f64 / 1e6;
    let time = |runs, path| Some(1000.0 * seconds(runs, || convert(path))? / megabytes(path));
    row("long, 1,000 calls against 100", "s/GB", time(3, long), time(9, short));
    let peak = peak_megabytes(convert(long));
    row("its peak memory, against the size of its input", "MB", peak, Some(megabytes(long)));
}

fn row(work: &str, unit: &str, measured: Option<f64>, baseline: Option<f64>) {
    let Some(measured) = measured else { return println!("| {work} | not measured | | |") };
    let shown = |value: f64| format!("{value:.*} {unit}", if value < 100.0 { 2 } else { 0 });
    let against = |baseline| format!("{} | {:.2}", shown(baseline), measured / baseline);
    println!("| {work} | {} | {} |", shown(measured), baseline.map_or("|".into(), against));
}

fn spanbridge(arguments: &[&str], input: &Path) -> Command {
    let mut command = Command::new(BINARY);
    command.args(arguments).arg(input);
    command
}

fn convert(input: &Path) -> Command {
    spanbridge(&["convert"], input)
}

fn parse_lines<T: DeserializeOwned>(path: &Path) -> bool {
    let (mut reader, mut line) =
        (BufReader::with_capacity(1 << 20, File::open(path).unwrap()), String::new());
    while reader.read_line(&mut line).unwrap() > 0 {
        black_box(serde_json::from_str::<T>(&line).unwrap());
        line.clear();
    }
    true
}
