//! One data directory, the processes that use it in turn, and a ledger of all they promised.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use tempfile::TempDir;
use tokio::runtime::Runtime;
use tokio_util::sync::CancellationToken;

use super::fake_machine::FakeMachine;
use crate::Trace;
use crate::otlp::Batch;
use crate::redact::{Category, Redactor};
use crate::revision::Finisher;
use crate::send::{self, Fault, Protocol, Receipt, SendError, Signal};
use crate::sidecar::config::*;
use crate::sidecar::erase::{self, Selection};
use crate::sidecar::forward::queue::Queue;
use crate::sidecar::machine::Machine;
use crate::sidecar::payload::Payload;
use crate::sidecar::prepare::{Compression, Upload, new_charge, prepare};
use crate::sidecar::retention::Housekeeper;
use crate::sidecar::state::Sidecar;
use crate::sidecar::store::{Aside, Suspects, WorkerSlot};
use crate::sidecar::{finish, intake};
use crate::telemetry::{Log, Span, SpanId, TraceId, Value};
use crate::trace::{EventKind, Item, Role};

pub(super) const SETTLE: Duration = Duration::from_secs(2);
pub(super) const HOUR: Duration = Duration::from_secs(3600);
pub(super) const ROOMY: Retention = Retention { age: HOUR.saturating_mul(1000), size: 1 << 30 };
/// The backend fails a request with a span of the first name every time, and refuses the second.
pub(super) const POISON: &str = "poison";
pub(super) const INVALID: &str = "invalid";

/// A run's number and a span's.
type Key = (u64, u64);

pub(super) fn trace_id(run: u64) -> TraceId {
    TraceId { 0: u128::from(run).to_be_bytes() }
}

fn user(run: u64) -> String {
    format!("user{run}@example.com")
}

fn key(span: &Span) -> Key {
    (u128::from_be_bytes(span.trace_id.0) as u64, u64::from_be_bytes(span.span_id.0))
}

#[derive(Default)]
pub(super) struct Ledger {
    /// With whether each must end up in a Trace.
    pub acknowledged: BTreeMap<Key, bool>,
    written: BTreeSet<Key>,
    pub forwarded: BTreeSet<Key>,
    /// The runs that an erasure was asked for, whether it was answered or not.
    pub doomed: BTreeSet<u64>,
    /// The latest revision of each run.
    pub revisions: BTreeMap<u64, u64>,
    /// The numbers of the answers that are in the output.
    pub answers: BTreeSet<u64>,
}

pub(super) struct World {
    _home: TempDir,
    pub data: PathBuf,
    pub machine: Arc<FakeMachine>,
    pub random: fastrand::Rng,
    pub ledger: Ledger,
    /// How the backend answers everything, if it is in trouble.
    pub outage: Option<Fault>,
    retention: Retention,
    runtime: Runtime,
}

/// A sidecar from its start to its death.
pub(super) struct Process<'s> {
    pub world: &'s mut World,
    pub sidecar: &'s Sidecar,
    housekeeper: Housekeeper<'s>,
    /// Of spans and of logs.
    queues: [Queue<'s>; 2],
    suspects: Suspects,
    slot: WorkerSlot,
}

impl World {
    pub fn new(seed: u64, retention: Retention) -> Self {
        // The index does real syncs, which cost nothing in memory.
        let home = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap();
        let data = home.path().join("data");
        fastrand::seed(seed);
        Self {
            machine: Arc::new(FakeMachine::new(data.clone())),
            random: fastrand::Rng::with_seed(seed),
            ledger: Ledger::default(),
            outage: None,
            runtime: tokio::runtime::Builder::new_current_thread().build().unwrap(),
            _home: home,
            data,
            retention,
        }
    }

    fn config(&self) -> Config {
        // No socket is opened: `Process::forward` stands in for the backend.
        let address = ([127, 0, 0, 1], 0).into();
        let target = send::Config::new("http://127.0.0.1:0", Protocol::Grpc).unwrap();
        let (signals, form) = (vec![Signal::Traces, Signal::Logs], ForwardAs::Received);
        let redactor = Some(Redactor::new().with_category(Category::Email));
        Config {
            grpc: address,
            http: address,
            access: Access::default(),
            tls: None,
            storage: Storage {
                directory: self.data.clone(),
                retention: self.retention,
                settle: SETTLE,
            },
            idle: 30 * SETTLE,
            limits: Limits {
                request_size: 64 << 20,
                request_time: HOUR,
                trace_size: 1 << 30,
                conversation_size: 0,
                export_size: 0,
                waiting_traces: 100,
                listed_runs: 0,
                out_backlog: 64 << 20,
                drain_time: HOUR,
            },
            finisher: Finisher { redactor, ..Finisher::default() },
            prices: None,
            out: Some(Out::Stdout),
            forward: Some(Forward { target, keep_json: false, form, signals, concurrency: 4 }),
            #[cfg(feature = "kafka")]
            kafka: None,
        }
    }

    /// Starts a process, and kills it when `life` returns. The power may go before it has started.
    pub fn live(&mut self, life: impl FnOnce(&mut Process)) {
        let (machine, runtime) = (self.machine.clone(), self.runtime.handle().clone());
        match Sidecar::open(self.config(), machine, runtime, CancellationToken::new()) {
            Ok(sidecar) => {
                let store = &sidecar.store;
                let cursors = [Signal::Traces, Signal::Logs]
                    .map(|it| store.cursor(Output::Relay(it)).unwrap());
                let forward = sidecar.config.forward.as_ref().unwrap();
                let suspects = finish::suspects(store, 1).unwrap();
                life(&mut Process {
                    world: self,
                    sidecar: &sidecar,
                    housekeeper: Housekeeper::new(&sidecar),
                    queues: cursors.map(|it| Queue::open(&sidecar, forward, it).unwrap()),
                    slot: suspects.slot(0).unwrap(),
                    suspects,
                });
            }
            Err(error) => assert!(self.machine.is_off(), "{error}"),
        }
        self.machine.reboot(&mut self.random);
    }

    /// A span that ends now. Number 1 is the root, and the others are its children.
    pub fn plain(&self, run: u64, number: u64, name: &str) -> Span<'static> {
        let now = self.machine.time().duration_since(SystemTime::UNIX_EPOCH).unwrap();
        Span {
            trace_id: trace_id(run),
            span_id: SpanId { 0: number.to_be_bytes() },
            parent: (number != 1).then_some(SpanId { 0: 1u64.to_be_bytes() }),
            name: name.to_owned().into(),
            start: now.as_nanos() as u64 - 1000,
            end: now.as_nanos() as u64,
            ..Span::default()
        }
    }

    /// The run of a tool that is named after `number`.
    pub fn tool(&self, run: u64, number: u64, result: &str) -> Span<'static> {
        let mut span = self.plain(run, number, "execute_tool");
        span.attributes.push("gen_ai.operation.name", "execute_tool");
        span.attributes.push("gen_ai.tool.name", number.to_string());
        span.attributes.push("gen_ai.tool.call.result", Value::from(result.to_owned()));
        span.attributes.push("user.id", user(run));
        span
    }

    /// A model call that ends a turn, with `number` as its answer.
    pub fn answer(&self, run: u64, number: u64) -> Span<'static> {
        let mut span = self.plain(run, number, "chat");
        let said = |role| format!(r#"[{{"role": "{role}", "content": "{number}"}}]"#);
        span.attributes.push("gen_ai.operation.name", "chat");
        span.attributes.push("gen_ai.input.messages", said("user"));
        span.attributes.push("gen_ai.output.messages", said("assistant"));
        span
    }

    /// The same from a coding agent with no spans, in a turn whose prompt never comes.
    pub fn logged_answer(&self, turn: u64, number: u64) -> Vec<Log<'static>> {
        let log = |name: &str| {
            let mut log = Log { time: self.plain(0, 0, "").end, ..Log::default() };
            log.event_name = format!("claude_code.{name}").into();
            log.attributes.push("prompt.id", turn.to_string());
            for key in ["request_id", "response", "response_length", "model", "input_tokens"] {
                log.attributes.push(key, number.to_string());
            }
            log
        };
        vec![log("api_request"), log("assistant_response")]
    }

    pub fn files(&self) -> Vec<PathBuf> {
        let entries = walkdir::WalkDir::new(&self.data).into_iter().map(Result::unwrap);
        entries.filter(|entry| entry.file_type().is_file()).map(|entry| entry.into_path()).collect()
    }

    pub fn holding(&self, text: &str) -> Vec<PathBuf> {
        let holds = |bytes: Vec<u8>| memchr::memmem::find(&bytes, text.as_bytes()).is_some();
        self.files().into_iter().filter(|file| holds(fs::read(file).unwrap())).collect()
    }

    /// Lets a last process finish all work, and checks that nothing acknowledged was lost.
    pub fn audit(&mut self) {
        self.outage = None;
        self.machine.cut_power_after(usize::MAX);
        self.live(|process| {
            process.sidecar.store.waiting.drain();
            for number in 0..40 {
                // A request is known to be at fault only once others pass.
                process.send(vec![process.world.plain(u64::MAX, number + 2, "probe")]);
                process.work_after(10 * SETTLE);
            }
            assert!(process.sidecar.store.waiting.len() == 0);
            assert!(process.sidecar.store.queues.iter().all(|queue| queue.backlog() == 0));
            for file in process.sidecar.store.set_aside.list().unwrap() {
                let Aside::Request { signal, .. } = file.aside else { panic!("{:?}", file.aside) };
                if signal == Signal::Logs {
                    continue;
                }
                Payload::protobuf(false, fs::read(file.path).unwrap().into()).read(|batch| {
                    assert!(batch.spans.iter().any(|it| [POISON, INVALID].contains(&&*it.name)));
                    process.world.ledger.forwarded.extend(batch.spans.iter().map(key));
                });
            }
        });
        let Ledger { acknowledged, written, forwarded, doomed, .. } = &self.ledger;
        for (key, is_genai) in acknowledged.iter().filter(|(key, _)| !doomed.contains(&key.0)) {
            assert!(forwarded.contains(key), "{key:?} was neither forwarded nor set aside");
            assert!(!is_genai || written.contains(key), "{key:?} is in no Trace");
        }
    }
}

impl Process<'_> {
    /// Whether the request was acknowledged.
    pub fn send(&mut self, spans: Vec<Span>) -> bool {
        self.send_batch(Signal::Traces, Batch { spans, ..Batch::default() })
    }

    pub fn send_batch(&mut self, signal: Signal, batch: Batch) -> bool {
        let sidecar = self.sidecar;
        let Payload { is_json, body, .. } = Payload::encode(signal, false, &batch);
        let upload = Upload { signal, is_json, compression: Compression::None, body };
        let is_stored = sidecar.pressure(signal).is_none()
            && prepare(&upload, sidecar, &new_charge(sidecar))
                .is_ok_and(|(mut intake, _)| intake::store(sidecar, &mut [&mut intake]).is_ok());
        let promises = batch.spans.iter().map(|span| (key(span), span.name == "execute_tool"));
        self.world.ledger.acknowledged.extend(promises.filter(|_| is_stored));
        is_stored
    }

    pub fn forward_backlog(&self) -> u64 {
        self.sidecar.store.cursor(Output::Relay(Signal::Traces)).unwrap().backlog()
    }

    /// Erases the run's user. Tells whether that was confirmed.
    pub fn erase(&mut self, run: u64) -> bool {
        self.world.ledger.doomed.insert(run);
        let selection = Selection { users: vec![user(run)], ..Selection::default() };
        erase::erase(&self.sidecar.store, &selection).map(|found| assert_eq!(found, 1)).is_ok()
    }

    /// Lets `time` pass in steps that are short enough for delays to be measured.
    pub fn pass(&mut self, time: Duration) {
        (0..time.as_secs()).for_each(|_| self.work_after(Duration::from_secs(1)));
    }

    /// Lets `time` pass, and then each stage do what is due, for as long as there is power.
    pub fn work_after(&mut self, time: Duration) {
        self.world.machine.advance(time);
        let stages: [fn(&mut Self); 5] = [
            |it| drop(erase::purge(&it.sidecar.store)),
            Self::convert,
            Self::write_out,
            Self::forward,
            |it| it.housekeeper.tidy(),
        ];
        for stage in stages {
            if !self.world.machine.is_off() {
                stage(self);
            }
        }
    }

    fn convert(&mut self) {
        while let Some(share) = finish::convert_due(self.sidecar, &self.suspects, &mut self.slot)
            && finish::store(self.sidecar, &mut vec![share]).is_ok()
        {}
    }

    fn write_out(&mut self) {
        let (cursor, ledger) =
            (self.sidecar.store.cursor(Output::Out).unwrap(), &mut self.world.ledger);
        let mut position = cursor.position();
        for frame in cursor.journal.reader().frames(&mut position, u64::MAX).unwrap() {
            let trace: Trace = serde_json::from_slice(frame.body()).unwrap();
            let run = u128::from_str_radix(trace.trace_id().unwrap(), 16).unwrap() as u64;
            let revision = trace.extra("revision").unwrap().as_u64().unwrap();
            ledger.revisions.insert(run, revision);
            let messages = trace.items.iter().filter_map(Item::as_message);
            let replies = messages.filter(|message| message.role == Role::Assistant);
            ledger.answers.extend(replies.flat_map(|reply| reply.text().parse::<u64>()));
            for event in trace.events() {
                if let EventKind::FunctionCall(call) = &event.kind {
                    ledger.written.insert((run, call.function.parse().unwrap()));
                }
            }
        }
        cursor.advance(position).unwrap();
    }

    /// Four requests at a time, answered in any order by a backend that takes at most 100 kB, and
    /// no logs.
    fn forward(&mut self) {
        let error = |fault| SendError { message: format!("{fault:?}"), fault, delay: None };
        while let Some(attempt) = self.queues[1].next() {
            self.queues[1].conclude(attempt, Err(error(Fault::Unsupported)));
        }
        let mut in_flight = Vec::new();
        while !self.world.machine.is_off() {
            let room = 4 - in_flight.len();
            in_flight.extend(std::iter::from_fn(|| self.queues[0].next()).take(room));
            if in_flight.is_empty() {
                return;
            }
            let attempt = in_flight.swap_remove(self.world.random.usize(..in_flight.len()));
            let fault = attempt.payload.read(|batch| {
                let has = |name| batch.spans.iter().any(|span| span.name == name);
                let fault = (self.world.outage)
                    .or((attempt.payload.body.len() > 100_000).then_some(Fault::TooLarge))
                    .or(has(POISON).then_some(Fault::Passing))
                    .or(has(INVALID).then_some(Fault::Refused));
                self.world
                    .ledger
                    .forwarded
                    .extend(batch.spans.iter().map(key).filter(|_| fault.is_none()));
                fault
            });
            let answer = fault.unwrap().map_or(Ok(Receipt::default()), |fault| Err(error(fault)));
            self.queues[0].conclude(attempt, answer);
        }
    }
}
