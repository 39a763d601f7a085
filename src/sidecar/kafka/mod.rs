//! `--kafka`: records from a consumer group's topics, and Traces to another topic.
//!
//! Messages go through the same store and the same stages as requests do. Kafka stays the source of
//! truth: an instance can lose its data directory, and [`offsets`] decides what is produced.

mod client;
mod offsets;

use std::collections::{BTreeMap, HashSet};
use std::io;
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
use super::process::{Error, RETRY_PAUSE, lock};
use super::refusal::outcome_name;
use super::state::Sidecar;
use super::store::layout::Revision;
use super::store::{Cursor, Frame};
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
                    self.offsets.read(partition, offset, intake.traces.into_iter());
                    if !intake.skipped.is_zero() {
                        self.offsets.read_plain(partition, offset, Instant::now());
                    }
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

    /// Produces the new revisions. After a failure, they are tried again next time.
    ///
    /// The cursor keeps retention from deleting a Trace before it is produced.
    fn produce(&mut self) {
        let Sidecar { store, health, .. } = self.sidecar;
        let Some(cursor) = store.cursor(Output::Kafka) else { return };
        let end = store.traces.end();
        let mut settled = store.waiting.absent(self.offsets.unfinished());
        // Taken second, so that no session counts as finished before its traces are known.
        let copied = std::mem::take(&mut *lock(&store.routes.copied));
        copied.iter().for_each(|(session, trace)| self.offsets.inherit(*session, *trace));
        let waiting_again: HashSet<_> = copied.into_iter().map(|(_, trace)| trace).collect();
        settled.retain(|id| !waiting_again.contains(id));

        // A busy trace can get revision after revision, and never stop waiting.
        let produced = revised(cursor).and_then(|mut due| {
            due.extend(&settled);
            self.send_all(due)
        });
        match produced {
            Ok(()) => {
                settled.into_iter().for_each(|id| self.offsets.finish(id, Instant::now()));
                // Those that wait again may have Traces before `end`, which are produced next time.
                if waiting_again.is_empty() && cursor.position() < end {
                    health.record(Component::Housekeeping, &cursor.advance(end));
                }
            }
            // It was written long ago, and deleted just after its records came again.
            Err(error) if error.kind() == io::ErrorKind::NotFound => self.begin_assignment(),
            Err(error) => {
                health.report(KAFKA, error);
                std::thread::sleep(RETRY_PAUSE);
            }
        }
    }

    fn send_all(&mut self, ids: HashSet<TraceId>) -> io::Result<()> {
        let mut ids = ids.into_iter();
        while ids.len() > 0 {
            let (mut receipts, mut bytes) = (Vec::new(), 0);
            while bytes < BATCH_BYTES
                && let Some(id) = ids.next()
            {
                if let Some(frame) = self.owed(id)? {
                    bytes += frame.body().len();
                    let key = id.hex();
                    let record =
                        FutureRecord::to(&self.traces_topic).key(&key).payload(frame.body());
                    let receipt = self.clients.producer.send_result(record).map_err(|it| it.0);
                    receipts.push((id, receipt, frame));
                }
            }
            // All are concluded, so that one failure has no other Trace produced twice.
            let outcomes =
                receipts.into_iter().map(|(id, it, frame)| self.conclude(id, it, &frame));
            outcomes.fold(Ok(()), io::Result::and)?;
        }
        Ok(())
    }

    /// The latest revision of a trace, if that is ours to produce.
    fn owed(&self, id: TraceId) -> io::Result<Option<Frame>> {
        let store = &self.sidecar.store;
        let entry = store.index.get(id)?.unwrap_or_default();
        let is_owed = self.offsets.wants(id, entry.revision);
        let Some(extent) = entry.trace.filter(|_| is_owed) else { return Ok(None) };
        match store.traces.reader().frame(extent)? {
            _ if store.tombstones.read().has_trace(id) => Ok(None),
            None => Err(io::ErrorKind::NotFound.into()),
            frame => Ok(frame),
        }
    }

    fn conclude(
        &mut self,
        id: TraceId,
        receipt: KafkaResult<DeliveryFuture>,
        frame: &Frame,
    ) -> io::Result<()> {
        let outcome = receipt.and_then(|receipt| match self.sidecar.runtime.block_on(receipt) {
            Ok(delivery) => delivery.map_err(|(error, _)| error),
            Err(_) => Err(KafkaError::Canceled),
        });
        match outcome {
            Ok(_) => self.sidecar.metrics.delivery("kafka", "delivered"),
            Err(KafkaError::MessageProduction(RDKafkaErrorCode::MessageSizeTooLarge)) => {
                self.sidecar.set_aside(frame, Output::Kafka, "it is too large for the topic")?;
            }
            Err(error) => return Err(io::Error::other(error)),
        }
        self.offsets.produced(id, frame.head.meta::<Revision>()?.entry.revision);
        Ok(())
    }

    fn commit(&mut self) {
        let marks = self.offsets.marks(Instant::now());
        if marks != self.committed && !marks.is_empty() && self.note(self.clients.commit(&marks)) {
            self.committed = marks;
        }
    }
}

/// The traces that have a revision after the cursor.
fn revised(cursor: &Cursor) -> io::Result<HashSet<TraceId>> {
    let heads = cursor.journal.heads(cursor.position()..u64::MAX);
    heads.map(|head| head?.trace_id()).collect()
}
