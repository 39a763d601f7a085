//! A server under test, and a client that costs the two of them as little as can be.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use tempfile::TempDir;

const CONNECTIONS: usize = 4;
const POLL: Duration = Duration::from_millis(5);

pub struct Server {
    child: Child,
    http: SocketAddr,
    _home: TempDir,
}

impl Server {
    pub fn spanbridge(settle: Duration) -> Self {
        let mut command = Command::new(env!("CARGO_BIN_EXE_spanbridge"));
        command.args([
            "serve",
            "--out",
            "out.jsonl",
            "--settle",
            &format!("{}ms", settle.as_millis()),
        ]);
        Self::start(command, ["--grpc", "--http"])
    }

    pub fn rotel(agent: &Path) -> Self {
        let mut command = Command::new(agent);
        command.args(["start", "--exporter", "blackhole"]);
        Self::start(command, ["--otlp-grpc-endpoint", "--otlp-http-endpoint"])
    }

    fn start(mut command: Command, [grpc_flag, http_flag]: [&str; 2]) -> Self {
        // Not in /tmp, which may be memory, where a sync costs nothing.
        let home = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        let free = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
        let [grpc, http] = free.map(|listener| listener.local_addr().unwrap());
        command.args([grpc_flag, &grpc.to_string(), http_flag, &http.to_string()]);
        let child = command.current_dir(&home).stdout(Stdio::null()).stderr(Stdio::null()).spawn();
        let mut server = Self { child: child.expect("the server"), http, _home: home };
        while TcpStream::connect(http).is_err() {
            assert!(server.child.try_wait().unwrap().is_none(), "the server has exited");
            thread::sleep(POLL);
        }
        server.send(&[b""]);
        server
    }

    /// The time until the last request is acknowledged.
    pub fn send(&self, requests: &[impl AsRef<[u8]> + Sync]) -> Duration {
        let started = Instant::now();
        thread::scope(|scope| {
            for first in 0..CONNECTIONS {
                scope.spawn(move || {
                    let mut connection = self.connect();
                    for request in requests.iter().skip(first).step_by(CONNECTIONS) {
                        while exchange(&mut connection, "POST /v1/traces", request.as_ref())
                            .is_none()
                        {
                            thread::sleep(POLL);
                        }
                    }
                });
            }
        });
        started.elapsed()
    }

    fn connect(&self) -> BufReader<TcpStream> {
        let stream = TcpStream::connect(self.http).unwrap();
        stream.set_nodelay(true).unwrap();
        BufReader::new(stream)
    }

    pub fn get(&self, path: &str) -> String {
        String::from_utf8(exchange(&mut self.connect(), &format!("GET {path}"), b"").unwrap())
            .unwrap()
    }

    pub fn metric(&self, name: &str) -> u64 {
        let (metrics, name) = (self.get("/metrics"), format!("spanbridge_{name}"));
        let line = metrics.lines().find(|line| line.starts_with(&name)).expect("the metric");
        line.rsplit(' ').next().unwrap().parse().unwrap()
    }

    pub fn wait_until_written(&self) {
        while self.metric("traces_waiting") > 0 || self.metric("backlog_bytes") > 0 {
            thread::sleep(POLL);
        }
    }

    pub fn peak_megabytes(&self) -> u64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.child.id())).unwrap();
        let peak = status.split_whitespace().skip_while(|word| *word != "VmHWM:").nth(1);
        peak.unwrap().parse::<u64>().unwrap() * 1024 / 1_000_000
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// The answer's body; `None` when the server pushes back.
fn exchange(connection: &mut BufReader<TcpStream>, target: &str, body: &[u8]) -> Option<Vec<u8>> {
    let head = format!(
        "{target} HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/x-protobuf\r\n\
         Content-Length: {}\r\n\r\n",
        body.len()
    );
    [head.as_bytes(), body].iter().for_each(|part| connection.get_mut().write_all(part).unwrap());
    let lines = connection.lines().map(|line| line.unwrap().to_lowercase());
    let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
    let length = head.iter().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
    let mut answer = vec![0; length.unwrap_or_default()];
    connection.read_exact(&mut answer).unwrap();
    match head[0].split(' ').nth(1) {
        Some("200") => Some(answer),
        Some("429" | "503") => None,
        _ => panic!("the server answered {}", head[0]),
    }
}
