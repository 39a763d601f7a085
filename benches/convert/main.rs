//! `spanbridge convert` beside its baselines, in one run: `cargo bench --bench convert`.
//!
//! | Variable | Meaning |
//! |---|---|
//! | `SPANBRIDGE_LOAD` | a folder with `mixed100.jsonl`, `mixed1000.jsonl`, `long100.jsonl` and `long1000.jsonl`; those that it lacks are made from the test fixtures |
//! | `AGENTEVALS_PYTHON` | a Python that has `agentevals-cli`; `python3` by default |
//!
//! Times are the best of several runs. Peak memory and the one-core row need Linux.

mod load;

use std::fs::{self, File};
use std::hint::black_box;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

const BINARY: &str = env!("CARGO_BIN_EXE_spanbridge");
const SMALL: &str = "tests/fixtures/pydantic-ai-delegate.otlp.jsonl";
const AGENTEVALS: &str = "import sys
from agentevals.genai.extract import extract_turns
from agentevals.loader.auto import load_traces
for trace in load_traces(sys.argv[1]): extract_turns(trace)";

fn main() {
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let [mixed, huge] = [100, 1000].map(|size| load::mixed(folder.path(), size));
    let [short, long] = [100, 1000].map(|calls| load::long(folder.path(), calls));
    println!("| Work | Measured | Baseline | Ratio | Target |\n|---|---|---|---|---|");

    let ours = seconds(7, || convert(&mixed)).unwrap();
    let parsing = best(7, || parse_lines(&mixed)).unwrap();
    row("mixed 100 MB, against serde_json on one thread", "s", ours, Some(parsing), "≤ 1.0");
    let one_core = seconds(5, || {
        let mut command = Command::new("taskset");
        command.args(["-c", "0", BINARY, "convert"]).arg(&mixed);
        command
    });
    if let Some(one_core) = one_core {
        row("mixed 100 MB on one core, against all", "s", one_core, Some(ours), "≥ 1.7");
    }
    let agentevals = seconds(1, || {
        let python = std::env::var_os("AGENTEVALS_PYTHON").unwrap_or("python3".into());
        let mut command = Command::new(python);
        command.args(["-c", AGENTEVALS]).arg(&mixed);
        command
    });
    match agentevals {
        Some(theirs) => {
            row("agentevals-cli on the same, against us", "s", theirs, Some(ours), "≥ 10")
        }
        None => println!("| agentevals-cli | not installed | | | |"),
    }

    let from_stdin = || {
        let mut command = convert(Path::new("-"));
        command.stdin(File::open(&huge).unwrap());
        command
    };
    row(
        "mixed 1 GB, against 100 MB",
        "s",
        seconds(3, || convert(&huge)).unwrap(),
        Some(ours),
        "≤ 11",
    );
    for (work, command) in [("file", convert(&huge)), ("standard input", from_stdin())] {
        if let Some(peak) = peak_megabytes(command) {
            row(&format!("mixed 1 GB from {work}, peak memory"), "MB", peak, None, "< 300");
        }
    }

    let gigabytes = |path: &Path| fs::metadata(path).unwrap().len() as f64 / 1e9;
    let time = |runs, path| seconds(runs, || convert(path)).unwrap() / gigabytes(path);
    row("long, 1,000 calls against 100", "s/GB", time(3, &long), Some(time(9, &short)), "≤ 1.2");
    let memory = |path| Some(peak_megabytes(convert(path))? / gigabytes(path));
    if let Some(peak) = memory(&long) {
        row("the same, peak memory", "MB/GB", peak, memory(&short), "≤ 1.2");
    }
    let small = seconds(50, || convert(Path::new(SMALL))).unwrap();
    row("one small recording", "ms", 1000.0 * small, None, "< 10");
}

fn row(work: &str, unit: &str, measured: f64, baseline: Option<f64>, target: &str) {
    let shown = |value: f64| format!("{value:.*} {unit}", if value < 100.0 { 2 } else { 0 });
    let against = |baseline| format!("{} | {:.2}", shown(baseline), measured / baseline);
    println!(
        "| {work} | {} | {} | {target} |",
        shown(measured),
        baseline.map_or("|".into(), against)
    );
}

fn convert(path: &Path) -> Command {
    let mut command = Command::new(BINARY);
    command.arg("convert").arg(path);
    command
}

fn parse_lines(path: &Path) -> bool {
    let (mut reader, mut line) =
        (BufReader::with_capacity(1 << 20, File::open(path).unwrap()), String::new());
    while reader.read_line(&mut line).unwrap() > 0 {
        black_box(serde_json::from_str::<serde_json::Value>(&line).unwrap());
        line.clear();
    }
    true
}

/// The shortest time of some runs; `None` when one fails.
fn best(runs: usize, mut succeeds: impl FnMut() -> bool) -> Option<f64> {
    (0..runs).try_fold(f64::INFINITY, |best, _| {
        let start = Instant::now();
        succeeds().then(|| best.min(start.elapsed().as_secs_f64()))
    })
}

fn seconds(runs: usize, command: impl Fn() -> Command) -> Option<f64> {
    best(runs, || quiet(&mut command()).status().is_ok_and(|status| status.success()))
}

fn quiet(command: &mut Command) -> &mut Command {
    command.stdout(Stdio::null()).stderr(Stdio::null())
}

/// The kernel's high-water mark, as last seen before the process ended.
fn peak_megabytes(mut command: Command) -> Option<f64> {
    let (mut child, mut peak) = (quiet(&mut command).spawn().unwrap(), None);
    while child.try_wait().unwrap().is_none() {
        let status = fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap_or_default();
        let kibibytes =
            status.split_once("VmHWM:").and_then(|(_, rest)| rest.split_whitespace().next());
        peak = kibibytes.and_then(|number| number.parse::<f64>().ok()).or(peak);
        std::thread::sleep(Duration::from_micros(200));
    }
    assert!(child.wait().unwrap().success());
    Some(peak? * 1024.0 / 1e6)
}
