//! `spanbridge view`, through its HTTP API.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};

use serde_json::{Value, json};
use tempfile::NamedTempFile;

use crate::support::message;

struct View {
    child: Child,
    address: String,
}

impl View {
    fn of(traces: &[Value]) -> Self {
        let file = saved(traces);
        let mut child = command(&file).stdout(Stdio::piped()).spawn().unwrap();
        let url = BufReader::new(child.stdout.take().unwrap()).lines().next().unwrap().unwrap();
        Self { child, address: url.trim_start_matches("http://").trim_end_matches('/').into() }
    }

    fn get(&self, path: &str) -> Value {
        let (mut stream, mut answer) = (TcpStream::connect(&self.address).unwrap(), String::new());
        write!(stream, "GET /api/{path} HTTP/1.0\r\nHost: {}\r\n\r\n", self.address).unwrap();
        stream.read_to_string(&mut answer).unwrap();
        serde_json::from_str(answer.split_once("\r\n\r\n").unwrap().1).unwrap()
    }

    fn ids(&self, query: &str) -> Vec<Value> {
        let page = self.get(&format!("traces?{query}"));
        page["traces"].as_array().unwrap().iter().map(|row| row["trace_id"].clone()).collect()
    }
}

impl Drop for View {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

fn saved(traces: &[Value]) -> NamedTempFile {
    let mut file = NamedTempFile::new().unwrap();
    traces.iter().for_each(|trace| file.write_all(format!("{trace}\n").as_bytes()).unwrap());
    file
}

fn command(file: &NamedTempFile) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_spanbridge"));
    command.arg("view").arg(file.path()).env_clear().stderr(Stdio::null());
    command
}

fn asking(id: Option<&str>, text: &str) -> Value {
    json!({"items": [message("user", text)], "metadata": {"trace_id": id}})
}

/// More than is kept in memory.
fn large_runs() -> Vec<Value> {
    let run = |number| {
        let mut trace = asking(Some(&format!("t{number}")), &format!("question {number}."));
        trace["padding"] = format!("{number}").repeat(3 << 20).into();
        trace
    };
    (0..7).map(run).collect()
}

#[test]
fn each_run_is_listed_once_under_an_id_that_finds_it() {
    let view = View::of(&[
        asking(Some("a"), "first"),
        asking(Some("a"), "first"),
        asking(Some("a"), "second"),
        asking(None, "third"),
        asking(Some("run-3"), "fourth"),
    ]);
    assert_eq!(view.ids(""), ["a", "a-2", "run-3", "run-3+"]);
    for (id, text) in [("a", "first"), ("a-2", "second"), ("run-3+", "third"), ("run-3", "fourth")]
    {
        let trace = view.get(&format!("traces/{id}"));
        assert_eq!(trace["metadata"]["trace_id"], id);
        assert_eq!(trace["items"][0]["content"][0]["text"], text);
        assert_eq!(view.ids(&format!("text={text}")), [id]);
    }
    assert_eq!(view.ids("text=a-2"), ["a-2"]);
}

#[test]
fn runs_that_wait_in_a_file_are_searched_and_served_whole() {
    let runs = large_runs();
    let view = View::of(&runs);
    for number in [0, 6] {
        assert_eq!(view.ids(&format!("text=question+{number}.")), [format!("t{number}")]);
        assert!(view.get(&format!("traces/t{number}"))["padding"] == runs[number]["padding"]);
    }
}

#[cfg(unix)]
#[test]
fn without_room_for_all_runs_it_says_so_and_serves_none() {
    let file = saved(&large_runs());
    let no_folder = file.path().join("absent");
    let output = command(&file).env("TMPDIR", no_folder).stderr(Stdio::piped()).output().unwrap();
    assert!(!output.status.success() && output.stdout.is_empty());
    assert!(String::from_utf8_lossy(&output.stderr).contains("set TMPDIR to a folder with room"));
}
