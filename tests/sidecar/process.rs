//! A running `spanbridge serve`.

use std::collections::BTreeMap;
use std::fs;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;

pub const BINARY: &str = env!("CARGO_BIN_EXE_spanbridge");
/// Only a failing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(90);

/// Asks until there is an answer.
pub async fn eventually<T>(what: &str, mut ask: impl AsyncFnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(answer) = ask().await {
            return answer;
        }
        assert!(started.elapsed() < PATIENCE, "gave up waiting for {what}");
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
}

/// A working directory that outlives restarts. Its sidecar uses `data`.
#[derive(Clone)]
pub struct Home(Arc<TempDir>);

impl Home {
    pub fn new() -> Self {
        Self(Arc::new(tempfile::tempdir().unwrap()))
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// The defaults come from the environment, so that `flags` can replace them.
    pub fn command(&self, flags: &[&str]) -> Command {
        let mut command = Command::new(BINARY);
        command.arg("serve").args(flags).current_dir(self.0.path()).stdin(Stdio::null()).envs([
            ("SPANBRIDGE_GRPC", "127.0.0.1:0"),
            ("SPANBRIDGE_HTTP", "127.0.0.1:0"),
            ("SPANBRIDGE_DATA", "data"),
            ("SPANBRIDGE_SETTLE", "20ms"),
            ("SPANBRIDGE_IDLE", "1h"),
        ]);
        command
    }

    pub async fn start(&self, flags: &[&str]) -> Sidecar {
        self.spawn(self.command(flags)).await
    }

    /// Another command than `serve`: its exit code, and what it said.
    pub async fn run(&self, arguments: &[&str]) -> (i32, String) {
        let mut command = Command::new(BINARY);
        command.args(arguments).current_dir(self.0.path());
        let output = tokio::task::spawn_blocking(move || command.output()).await.unwrap().unwrap();
        (output.status.code().unwrap(), String::from_utf8(output.stderr).unwrap())
    }

    /// The files of the data directory, or of a part of it, that hold these bytes.
    pub fn holding(&self, directory: &str, bytes: impl AsRef<[u8]>) -> Vec<PathBuf> {
        let holds = |text: &[u8]| memchr::memmem::find(text, bytes.as_ref()).is_some();
        let mut found = files(&self.path(directory));
        found.retain(|file| {
            holds(file.as_os_str().as_encoded_bytes()) || holds(&fs::read(file).unwrap_or_default())
        });
        found
    }

    pub async fn spawn(&self, mut command: Command) -> Sidecar {
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let (log, stderr) = (Arc::new(Mutex::new(String::new())), child.stderr.take().unwrap());
        let lines = log.clone();
        std::thread::spawn(move || {
            for line in BufReader::new(stderr).lines().map_while(Result::ok) {
                eprintln!("{line}");
                *lines.lock().unwrap() += &(line + "\n");
            }
        });
        let (grpc, http) = Default::default();
        let mut sidecar = Sidecar { home: self.clone(), child, log, grpc, http };
        let url = |log: &str, port| {
            let line = log.lines().find(|line| line.contains(port))?;
            Some(line.rsplit(' ').next()?.to_owned())
        };
        (sidecar.grpc, sidecar.http) = eventually("the ports", async || {
            assert!(sidecar.child.try_wait().unwrap().is_none(), "{}", sidecar.log());
            url(&sidecar.log(), "gRPC on").zip(url(&sidecar.log(), "viewer on"))
        })
        .await;
        sidecar
    }

    /// The whole lines of `out.jsonl`.
    pub fn out(&self) -> Vec<Value> {
        let bytes = fs::read(self.path("out.jsonl")).unwrap_or_default();
        let lines = bytes.split_inclusive(|byte| *byte == b'\n').filter(|it| it.ends_with(b"\n"));
        lines.map(|line| serde_json::from_slice(line).unwrap()).collect()
    }

    pub async fn out_has(&self, lines: usize) -> Vec<Value> {
        eventually("--out", async || Some(self.out()).filter(|out| out.len() >= lines)).await
    }
}

/// The last Trace for each trace id.
pub fn latest(traces: impl IntoIterator<Item = Value>) -> BTreeMap<String, Value> {
    let id = |trace: &Value| trace["metadata"]["trace_id"].as_str().unwrap().to_owned();
    traces.into_iter().map(|trace| (id(&trace), trace)).collect()
}

/// Every file under `directory`, in the order of their paths.
pub fn files(directory: &Path) -> Vec<PathBuf> {
    let entries = walkdir::WalkDir::new(directory).sort_by_file_name().into_iter().flatten();
    entries.map(|entry| entry.into_path()).filter(|path| path.is_file()).collect()
}

pub struct Sidecar {
    pub home: Home,
    pub child: Child,
    log: Arc<Mutex<String>>,
    /// The ports, as URLs.
    pub grpc: String,
    pub http: String,
}

impl Sidecar {
    /// One in a new home, with `--out out.jsonl`.
    pub async fn start(flags: &[&str]) -> Self {
        Home::new().start(&[&["--out", "out.jsonl"], flags].concat()).await
    }

    pub fn log(&self) -> String {
        self.log.lock().unwrap().clone()
    }

    pub async fn logs(&self, text: &str) {
        eventually(text, async || self.log().contains(text).then_some(())).await;
    }

    pub async fn exit(&mut self) -> ExitStatus {
        eventually("the exit", async || self.child.try_wait().unwrap()).await
    }

    /// SIGTERM, which must end it with status 0.
    pub async fn stop(mut self) -> Home {
        kill_process(Pid::from_child(&self.child), Signal::TERM).unwrap();
        assert_eq!(self.exit().await.code(), Some(0));
        self.home.clone()
    }

    /// `kill -9`.
    pub fn kill(self) -> Home {
        self.home.clone()
    }
}

impl Drop for Sidecar {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
