//! `--kafka`: records from a consumer group's topics, and Traces to another topic.
//!
//! Messages go through the same store and the same stages as requests do. Kafka stays the source of
//! truth: an instance can lose its data directory, and [`offsets`] decides what is produced.

mod client;
mod offsets;

use std::collections::{BTreeMap, HashSet};
use std::io::{self, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use rdkafka::Message;
use rdkafka::error::{KafkaError, KafkaResult, RDKafkaErrorCode};
use rdkafka::message::BorrowedMessage;
use rdkafka::producer::{DeliveryFuture, FutureRecord};
use tonic::{Code, Status};

use super::config::{Kafka, Output};
use super::health::Component;
use super::intake::{self, Intake, NotStored};
use super::prepare::{Compression, Upload, new_charge, prepare};
use super::process::{Error, RETRY_PAUSE, lock, log};
use super::refusal::outcome_name;
use super::state::Sidecar;
use super::store::Aside;
use super::store::layout::Revision;
use crate::send::Signal;
use crate::telemetry::TraceId;
use client::Clients;
use offsets::{Mark, Offsets, Partition};

/// How much is stored with one sync, and how much is produced before the receipts are awaited.
const BATCH_BYTES: usize = 8 << 20;
const BATCH_MESSAGES: usize = 10_000;
const POLL_TIME: Duration = Duration::from_millis(50);
const COMMIT_INTERVAL: Duration = Duration::from_secs(1);
const KAFKA: Component = Component::Output(Output::Kafka);

/// Joins the group. Once the sidecar stops, this commits, leaves the group and ends the drain.
pub(super) fn start(sidecar: &Arc<Sidecar>, config: &Kafka) -> Result<(), Error> {
    let (clients, traces_topic) = (Clients::connect(sidecar, config)?, config.traces_topic.clone());
    Ok(sidecar.spawn("kafka", move |sidecar| {
        let offsets = Offsets::new(BTreeMap::new(), sidecar.config.idle);
        Member { sidecar, clients, traces_topic, offsets, committed: BTreeMap::new() }.run();
        sidecar.drained.cancel();
    })?)
}

struct Member<'s> {
    sidecar: &'s Sidecar,
    clients: Clients,
    traces_topic: String,
    offsets: Offsets,
    committed: BTreeMap<Partition, Mark>,
}

/// A message that has been read.
struct Read {
    partition: Partition,
    offset: i64,
    upload: Upload,
    intake: Intake,
}

impl Member<'_> {
    fn run(mut self) {
        let (mut was_paused, mut last_commit) = (false, Instant::now());
        while !self.sidecar.stopping.is_cancelled() {
            let is_paused = self.sidecar.pressure(Signal::Traces).is_some();
            if is_paused || was_paused {
                was_paused = !self.note(self.clients.set_paused(is_paused)) || is_paused;
            }
            let mut batch = self.poll();
            if self.store(&mut batch) {
                for Read { partition, offset, intake, .. } in batch {
                    self.offsets.read(partition, offset, intake.fragments.iter().map(|it| it.0));
                }
                self.produce();
            }
            if last_commit.elapsed() >= COMMIT_INTERVAL {
                self.commit();
                last_commit = Instant::now();
            }
        }
        self.commit();
    }

    /// Whether it went well.
    fn note<T>(&self, result: KafkaResult<T>) -> bool {
        result.inspect_err(|error| self.sidecar.health.report(KAFKA, error)).is_ok()
    }

    fn poll(&mut self) -> Vec<Read> {
        let (mut batch, mut bytes) = (Vec::new(), 0);
        while bytes < BATCH_BYTES && batch.len() < BATCH_MESSAGES {
            let wait = if batch.is_empty() { POLL_TIME } else { Duration::ZERO };
            let polled = self.clients.consumer.poll(wait).map(|it| it.map(|it| self.read(&it)));
            if self.clients.take_rebalance() {
                // Whoever gets these partitions, we too, reads them again from the last commit.
                batch.clear();
                self.begin_assignment();
            }
            match polled {
                Some(Ok(read)) => {
                    bytes += read.intake.len() + read.upload.body.len();
                    batch.push(read);
                }
                Some(Err(error)) => self.sidecar.health.report(KAFKA, error),
                None => break,
            }
        }
        batch
    }

    fn begin_assignment(&mut self) {
        // Without the marks, the tails of finished traces would pass for new ones.
        while !self.sidecar.stopping.is_cancelled() {
            match self.clients.rewind() {
                Ok(marks) => {
                    self.offsets = Offsets::new(marks, self.sidecar.config.idle);
                    self.committed.clear();
                    return;
                }
                Err(error) => self.sidecar.health.report(KAFKA, error),
            }
            std::thread::sleep(RETRY_PAUSE);
        }
        self.offsets = Offsets::new(BTreeMap::new(), Duration::ZERO);
    }

    /// A message that cannot be read is reported and passed over. It stays in its topic.
    fn read(&self, message: &BorrowedMessage) -> Read {
        let (topic, number, offset) = (message.topic(), message.partition(), message.offset());
        let partition = self.clients.partition(topic, number);
        let (signal, body) =
            (self.clients.topics[partition.0].1, message.payload().unwrap_or_default());
        // Protobuf starts with the byte of a newline, and its second can be that of a brace.
        let is_json = !body.starts_with(b"\n") && body.trim_ascii_start().starts_with(b"{");
        let upload = Upload {
            signal,
            is_json,
            compression: Compression::None,
            body: Bytes::copy_from_slice(body),
        };
        let intake = self.prepare(&upload);
        self.sidecar.metrics.request(signal.name(), outcome_name(intake.as_ref().err()));
        let intake = intake.unwrap_or_else(|status| {
            let cause = format_args!("{topic} [{number}] at offset {offset}: {}", status.message());
            self.sidecar.health.report(Component::Dropped, cause);
            Intake::default()
        });
        Read { partition, offset, upload, intake }
    }

    fn prepare(&self, upload: &Upload) -> Result<Intake, Status> {
        loop {
            let preparing = || prepare(upload, self.sidecar, &new_charge(self.sidecar));
            match catch_unwind(AssertUnwindSafe(preparing)) {
                // Once the sidecar is stopping, nothing more is stored or counted as read.
                Ok(Err(status))
                    if status.code() == Code::Unavailable
                        && !self.sidecar.stopping.is_cancelled() =>
                {
                    self.sidecar.health.report(Component::Records, status.message());
                    std::thread::sleep(RETRY_PAUSE);
                }
                Ok(prepared) => return prepared.map(|(intake, _)| intake),
                Err(_) => return Err(Status::internal("the reader failed, which is a bug")),
            }
        }
    }

    /// False only when the sidecar is stopping.
    fn store(&self, batch: &mut [Read]) -> bool {
        while !self.sidecar.stopping.is_cancelled() {
            let mut group: Vec<_> = batch.iter_mut().map(|read| &mut read.intake).collect();
            match if group.is_empty() { Ok(()) } else { intake::store(self.sidecar, &mut group) } {
                Ok(()) => return true,
                Err(NotStored::Io(_)) => std::thread::sleep(RETRY_PAUSE),
                Err(NotStored::Outdated) => {
                    for read in &mut *batch {
                        read.intake = self.prepare(&read.upload).unwrap_or_default();
                    }
                }
            }
        }
        false
    }

    /// Produces the traces that have stopped waiting. One that fails is tried again next time.
    ///
    /// The cursor keeps retention from deleting a Trace before it is produced.
    fn produce(&mut self) {
        let store = &self.sidecar.store;
        let (end, mut is_done) = (store.traces.end(), true);
        let mut settled = store.waiting.absent(self.offsets.unfinished());
        // Taken second, so that no session counts as finished before its traces are known.
        let copied = std::mem::take(&mut *lock(&store.routes.copied));
        copied.iter().for_each(|(session, trace)| self.offsets.inherit(*session, *trace));
        let waiting_again: HashSet<_> = copied.into_iter().map(|(_, trace)| trace).collect();
        settled.retain(|id| !waiting_again.contains(id));
        // Their Traces may lie before `end`, and are produced only next time.
        is_done &= waiting_again.is_empty();
        let mut settled = settled.into_iter();
        while settled.len() > 0 {
            let (mut receipts, mut bytes) = (Vec::new(), 0);
            while bytes < BATCH_BYTES
                && let Some(id) = settled.next()
            {
                match self.send(id, &mut bytes) {
                    Ok(Some((revision, receipt))) => receipts.push((id, revision, receipt)),
                    Ok(None) => self.offsets.finish(id, None, Instant::now()),
                    // It was written long ago, and deleted just after its records came again.
                    Err(error) if error.kind() == io::ErrorKind::NotFound => {
                        return self.begin_assignment();
                    }
                    Err(error) => {
                        self.sidecar.health.report(KAFKA, error);
                        is_done = false;
                    }
                }
            }
            let mut is_well = true;
            for (id, revision, receipt) in receipts {
                let outcome =
                    receipt.and_then(|receipt| match self.sidecar.runtime.block_on(receipt) {
                        Ok(delivery) => delivery.map(drop).map_err(|(error, _)| error),
                        Err(_) => Err(KafkaError::Canceled),
                    });
                is_well &= self.conclude(id, revision, outcome);
            }
            if !is_well {
                return std::thread::sleep(RETRY_PAUSE);
            }
        }
        if let Some(cursor) =
            store.cursor(Output::Kafka).filter(|it| is_done && it.position() < end)
        {
            self.sidecar.health.record(Component::Housekeeping, &cursor.advance(end));
        }
    }

    /// `None` when there is nothing to produce for this trace.
    fn send(
        &self,
        id: TraceId,
        bytes: &mut usize,
    ) -> io::Result<Option<(u64, KafkaResult<DeliveryFuture>)>> {
        let store = &self.sidecar.store;
        let entry = store.index.get(id)?.unwrap_or_default();
        let Some(frame) = store.latest(id)? else {
            let is_owed = entry.trace.is_some()
                && self.offsets.wants(id, entry.revision)
                && !store.tombstones.read().has_trace(id);
            return if is_owed { Err(io::ErrorKind::NotFound.into()) } else { Ok(None) };
        };
        let revision = frame.head.meta::<Revision>()?.entry.revision;
        if !self.offsets.wants(id, revision) {
            return Ok(None);
        }
        *bytes += frame.body().len();
        let key = id.hex();
        let record = FutureRecord::to(&self.traces_topic).key(&key).payload(frame.body());
        Ok(Some((revision, self.clients.producer.send_result(record).map_err(|(error, _)| error))))
    }

    /// Whether the trace is dealt with.
    fn conclude(&mut self, id: TraceId, revision: u64, outcome: KafkaResult<()>) -> bool {
        let name = match outcome {
            Ok(()) => "delivered",
            Err(KafkaError::MessageProduction(RDKafkaErrorCode::MessageSizeTooLarge))
                if self.set_aside(id) =>
            {
                "refused"
            }
            Err(error) => return self.note(Err::<(), _>(error)),
        };
        self.sidecar.metrics.delivery("kafka", name);
        self.offsets.finish(id, Some(revision), Instant::now());
        true
    }

    fn set_aside(&self, id: TraceId) -> bool {
        let store = &self.sidecar.store;
        let erased = store.tombstones.read();
        if erased.has_trace(id) {
            return true;
        }
        let written = store.set_aside.write(Aside::Trace(id), |file| {
            store.latest(id)?.map_or(Ok(()), |frame| file.write_all(frame.body()))
        });
        match &written {
            Ok(path) => log(format_args!(
                "warning: trace {id} is too large for the topic, and is set aside in {}",
                path.display()
            )),
            Err(error) => self.sidecar.health.report(Component::Converting, error),
        }
        written.is_ok()
    }

    fn commit(&mut self) {
        let marks = self.offsets.marks(Instant::now());
        if marks != self.committed && !marks.is_empty() && self.note(self.clients.commit(&marks)) {
            self.committed = marks;
        }
    }
}
