//! The time and the memory that a command takes.

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

/// The shortest time of some runs; `None` when one fails.
pub fn best(runs: usize, mut succeeds: impl FnMut() -> bool) -> Option<f64> {
    (0..runs).try_fold(f64::INFINITY, |best, _| {
        let start = Instant::now();
        succeeds().then(|| best.min(start.elapsed().as_secs_f64()))
    })
}

pub fn seconds(runs: usize, command: impl Fn() -> Command) -> Option<f64> {
    best(runs, || quiet(&mut command()).status().is_ok_and(|status| status.success()))
}

/// As last seen before the process ended.
pub fn peak_megabytes(mut command: Command) -> Option<f64> {
    let (mut child, mut peak) = (quiet(&mut command).spawn().unwrap(), None);
    while child.try_wait().unwrap().is_none() {
        peak = high_water_mark(&child).or(peak);
        std::thread::sleep(Duration::from_micros(200));
    }
    assert!(child.wait().unwrap().success());
    peak
}

/// The seconds until `view` has listed its first page, and its peak memory once it has also
/// searched all conversations.
pub fn view(mut command: Command) -> (f64, Option<f64>) {
    let start = Instant::now();
    let mut child = quiet(&mut command).stdout(Stdio::piped()).spawn().unwrap();
    let url = BufReader::new(child.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    let address = url.trim_start_matches("http://").trim_end_matches('/');
    let list = |query: &str| {
        let (mut stream, mut response) = (TcpStream::connect(address).unwrap(), String::new());
        write!(stream, "GET /api/traces?{query} HTTP/1.0\r\nHost: {address}\r\n\r\n").unwrap();
        stream.read_to_string(&mut response).unwrap();
        assert_eq!(response.split(' ').nth(1), Some("200"), "{response}");
    };
    list("");
    let seconds = start.elapsed().as_secs_f64();
    list("group_by=conversation&text=absent");
    let peak = high_water_mark(&child);
    child.kill().unwrap();
    child.wait().unwrap();
    (seconds, peak)
}

fn quiet(command: &mut Command) -> &mut Command {
    command.stdout(Stdio::null()).stderr(Stdio::null())
}

/// In megabytes, where the kernel tells it.
fn high_water_mark(child: &Child) -> Option<f64> {
    let status = fs::read_to_string(format!("/proc/{}/status", child.id())).ok()?;
    let kibibytes = status.split_once("VmHWM:")?.1.split_whitespace().next()?;
    Some(kibibytes.parse::<f64>().ok()? * 1024.0 / 1e6)
}
