//! What one output sends next, and what it makes of each answer. No socket is used here.
//!
//! The cursor stays at the oldest frame of which any part is neither delivered nor set aside. A
//! request that waits for another try holds only positions, and is read again.
//!
//! In an outage every request fails, and all wait. A request that goes on failing while others are
//! delivered is itself the cause: it is halved until the culprit is alone, and that is set aside.

use std::collections::{BTreeMap, VecDeque};
use std::io;
use std::ops::Range;
use std::time::{Duration, Instant};

use super::source::Source;
use crate::send::{self, Fault, Receipt, SendError, Signal};
use crate::sidecar::config::{Forward, Output};
use crate::sidecar::health::Component;
use crate::sidecar::payload::Payload;
use crate::sidecar::process::{backoff, lock};
use crate::sidecar::state::Sidecar;
use crate::sidecar::store::layout::Extent;
use crate::sidecar::store::{Cursor, Refusal};

/// Requests are merged up to this size, which common proxies take by default.
const MERGED_BYTES: u64 = 1_000_000;
/// A larger request may have been refused, or have run out of time, for its size.
const LARGE_BYTES: usize = 256 << 10;
/// No backend has a limit below this, whatever it answers.
const SMALL_BYTES: usize = 2 << 10;
/// While this many requests wait for another try, new ones are begun only rarely.
const MANY_RETRIES: usize = 64;
/// A failure counts this much against a request, and being asked to slow down counts 1.
const STRIKE: u32 = 4;
const STRIKES_TO_HALVE: u32 = 3 * STRIKE;
const STRIKES_TO_SET_ASIDE: u32 = 16 * STRIKE;
const LONGEST_ASKED_PAUSE: Duration = Duration::from_secs(300);
/// How long a signal waits for a key with which another is being delivered.
const KEY_PATIENCE: Duration = Duration::from_secs(3600);

/// What goes into one request.
#[derive(Clone, Default)]
struct Parcel {
    /// In order, and not empty.
    frames: Vec<Extent>,
    /// Only these records, of the only frame.
    records: Option<Range<usize>>,
    /// The backend has refused it as JSON.
    needs_protobuf: bool,
    failures: u32,
    /// For failing although another request had been delivered since its last failure.
    strikes: u32,
    deliveries_seen: u64,
}

/// A request to send. Its holder must [`conclude`](Queue::conclude) it.
pub(in crate::sidecar) struct Attempt {
    pub payload: Payload,
    parcel: Parcel,
}

pub(in crate::sidecar) struct Queue<'s> {
    sidecar: &'s Sidecar,
    forward: &'s Forward,
    cursor: &'s Cursor,
    source: Source<'s>,
    /// Every frame before this position is done with, or in a parcel.
    read: u64,
    /// How many unfinished parcels start at each position.
    unfinished: BTreeMap<u64, usize>,
    untried: VecDeque<Parcel>,
    /// Each with the time of its next try.
    retries: Vec<(Instant, Parcel)>,
    deliveries: u64,
    failures_in_row: u32,
    failing_since: Option<Instant>,
    paused_until: Instant,
    /// Whether the last look for a request ended at a pause.
    is_paused: bool,
}

impl<'s> Queue<'s> {
    pub fn open(
        sidecar: &'s Sidecar,
        forward: &'s Forward,
        cursor: &'s Cursor,
    ) -> io::Result<Self> {
        Ok(Self {
            source: Source::open(sidecar, forward, cursor)?,
            read: cursor.position(),
            unfinished: BTreeMap::new(),
            untried: VecDeque::new(),
            retries: Vec::new(),
            deliveries: 0,
            failures_in_row: 0,
            failing_since: None,
            paused_until: sidecar.store.machine.instant(),
            is_paused: false,
            sidecar,
            forward,
            cursor,
        })
    }

    fn now(&self) -> Instant {
        self.sidecar.store.machine.instant()
    }

    /// When there may be something to send, short of a new frame or an answer.
    pub fn wake_time(&self) -> Option<Instant> {
        let retry = self.retries.iter().map(|(due, _)| *due).min();
        if self.is_paused { Some(self.paused_until) } else { retry }
    }

    pub fn next(&mut self) -> Option<Attempt> {
        loop {
            self.is_paused = self.paused_until > self.now();
            if self.is_paused {
                break;
            }
            let parcel = match self.pick() {
                Ok(Some(parcel)) => parcel,
                Ok(None) => break,
                Err(error) => {
                    self.pause(&error.to_string(), Duration::ZERO);
                    continue;
                }
            };
            match self.load(&parcel) {
                Ok(Some(payload)) => {
                    if self.failures_in_row > 0 {
                        self.paused_until = self.now() + backoff(self.failures_in_row);
                    }
                    return Some(Attempt { payload, parcel });
                }
                Ok(None) => self.finish(&parcel),
                Err(error) => self.retry(parcel, &error.to_string(), Duration::ZERO),
            }
        }
        self.advance();
        if self.unfinished.is_empty() {
            self.source.release_memory();
        }
        None
    }

    fn pick(&mut self) -> io::Result<Option<Parcel>> {
        // Now and then a new request goes first, to tell an outage from a request at fault.
        let failures = self.failures_in_row;
        let is_crowded = self.retries.len() >= MANY_RETRIES;
        let every = match failures {
            0..16 => 2,
            _ if is_crowded => 64,
            _ => 8,
        };
        let prefers_new = failures % every == 1;
        let (now, retries) = (self.now(), self.retries.iter().enumerate());
        let due = retries.filter(|(_, (due, _))| *due <= now).min_by_key(|(_, (due, _))| *due);
        let due = due.map(|(place, _)| place);
        if prefers_new || (due.is_none() && !is_crowded) {
            if self.untried.is_empty() {
                self.read_parcel()?;
            }
            if let Some(parcel) = self.untried.pop_front() {
                return Ok(Some(parcel));
            }
        }
        Ok(due.map(|place| self.retries.swap_remove(place).1))
    }

    /// Gathers the next frames that can be one request.
    fn read_parcel(&mut self) -> io::Result<()> {
        let (mut parcel, mut encoding, mut room) = (Parcel::default(), None, MERGED_BYTES);
        let mut read = self.cursor.journal.end();
        for head in self.cursor.journal.heads(self.read..read) {
            let head = head?;
            let is_json = self.source.is_json(&head)?;
            let fits = *encoding.get_or_insert(is_json) == is_json && head.extent.len <= room;
            if !fits && !parcel.frames.is_empty() {
                read = head.extent.at;
                break;
            }
            room = room.saturating_sub(head.extent.len);
            parcel.frames.push(head.extent);
        }
        self.read = read;
        if !parcel.frames.is_empty() {
            self.begin(parcel);
        }
        Ok(())
    }

    /// `None` when the parcel is done with, or has been replaced by smaller ones.
    fn load(&mut self, parcel: &Parcel) -> io::Result<Option<Payload>> {
        let mut payloads = Vec::new();
        for extent in &parcel.frames {
            payloads.extend(self.source.load(*extent)?);
        }
        if payloads.is_empty() {
            return Ok(None);
        }
        let Some(mut payload) = Payload::join(&payloads) else {
            self.halve(parcel, &payloads[0]);
            return Ok(None);
        };
        if let Some(records) = &parcel.records {
            payload = payload.slice(records.clone()).ok_or(io::ErrorKind::InvalidData)?;
        }
        // A received request has the size that its sender chose.
        let is_too_large =
            self.cursor.output == Output::Genai && payload.body.len() >= send::MAX_REQUEST_BYTES;
        if is_too_large && self.halve(parcel, &payload) {
            return Ok(None);
        }
        let encoded =
            payload.encoded_as(self.forward.sends_json(payload.is_json) && !parcel.needs_protobuf);
        if encoded.is_none() {
            let cause = "they came in another encoding than --forward-protocol";
            self.set_aside(&payload, Refusal::Signal, cause)?;
        }
        Ok(encoded)
    }

    pub fn conclude(&mut self, attempt: Attempt, answer: Result<Receipt, SendError>) {
        let Attempt { payload, parcel } = attempt;
        match answer {
            Ok(receipt) => self.delivered(&parcel, payload.signal, &receipt),
            Err(error) => self.failed(parcel, &payload, &error),
        }
        self.advance();
    }

    fn delivered(&mut self, parcel: &Parcel, signal: Signal, receipt: &Receipt) {
        let Sidecar { metrics, health, .. } = self.sidecar;
        self.deliveries += 1;
        (self.failures_in_row, self.failing_since, self.paused_until) = (0, None, self.now());
        *lock(&self.sidecar.last_delivery) = Some(self.now());
        health.clear(Component::Output(self.cursor.output));
        let outcome = if receipt.rejected == 0 { "delivered" } else { "partly_refused" };
        metrics.delivery(self.cursor.output.name(), outcome);
        if receipt.rejected > 0 {
            let (name, count) = (signal.name(), receipt.rejected);
            health.report(
                Component::Dropped,
                format_args!("{name}: the server rejected {count} records"),
            );
        }
        self.finish(parcel);
    }

    fn failed(&mut self, mut parcel: Parcel, payload: &Payload, error: &SendError) {
        // The status alone: what a server says after it may quote a prompt, and this is logged.
        let cause = error.message.split(": ").next().unwrap_or_default();
        let (size, asked) = (payload.body.len(), error.delay.unwrap_or_default());
        let refusal = match error.fault {
            Fault::TooLarge => {
                if size >= SMALL_BYTES && self.halve(&parcel, payload) {
                    return self.finish(&parcel);
                }
                Refusal::Request
            }
            Fault::Busy | Fault::Passing | Fault::Timeout => {
                let has_others_passed = self.deliveries > parcel.deliveries_seen;
                if parcel.failures > 0 && has_others_passed {
                    parcel.strikes += if error.fault == Fault::Busy { 1 } else { STRIKE };
                }
                let is_slow = error.fault == Fault::Timeout && size > LARGE_BYTES;
                let is_suspect = parcel.strikes >= STRIKES_TO_HALVE
                    && (parcel.frames.len() > 1 || size > LARGE_BYTES);
                if (is_slow || is_suspect) && self.halve(&parcel, payload) {
                    self.pause(cause, asked);
                    return self.finish(&parcel);
                } else if parcel.strikes < STRIKES_TO_SET_ASIDE {
                    return self.retry(parcel, cause, asked);
                }
                Refusal::Request
            }
            // Many servers take only protobuf.
            Fault::Unsupported | Fault::Refused
                if payload.is_json
                    && payload.signal != Signal::Metrics
                    && self.forward.keep_json =>
            {
                return self.untried.push_front(Parcel { needs_protobuf: true, ..parcel });
            }
            Fault::Access | Fault::Unsupported if self.is_unwanted(error.fault) => Refusal::Signal,
            Fault::Access | Fault::Unsupported => return self.retry(parcel, cause, asked),
            Fault::Refused => {
                if (parcel.frames.len() > 1 || size > LARGE_BYTES) && self.halve(&parcel, payload) {
                    return self.finish(&parcel);
                }
                Refusal::Request
            }
        };
        match self.set_aside(payload, refusal, cause) {
            Ok(()) => self.finish(&parcel),
            Err(error) => self.retry(parcel, &format!("cannot set it aside: {error}"), asked),
        }
    }

    /// Whether the backend has taken another signal since it began to refuse this one, so that
    /// waiting is of no use.
    fn is_unwanted(&mut self, fault: Fault) -> bool {
        let now = self.now();
        let since = *self.failing_since.get_or_insert(now);
        let patience = if fault == Fault::Access { KEY_PATIENCE } else { Duration::ZERO };
        let is_unwanted = lock(&self.sidecar.last_delivery).is_some_and(|at| at > since + patience);
        if is_unwanted {
            (self.failures_in_row, self.paused_until) = (0, now);
        }
        is_unwanted
    }

    fn set_aside(&self, payload: &Payload, refusal: Refusal, cause: &str) -> io::Result<()> {
        let Sidecar { store, metrics, health, .. } = self.sidecar;
        let erased = store.tombstones.read();
        if let Some(rest) = payload.without(&erased).unwrap_or_else(|| Some(payload.clone())) {
            let path = rest.set_aside(&store.set_aside, refusal)?;
            health.report(Component::SetAside, format_args!("{}: {cause}", path.display()));
        }
        metrics.delivery(self.cursor.output.name(), "refused");
        Ok(())
    }

    /// Begins two parcels with its frames, or else its records; false when it has only one.
    fn halve(&mut self, parcel: &Parcel, payload: &Payload) -> bool {
        let mut halves = [parcel.clone(), parcel.clone()];
        if parcel.frames.len() > 1 {
            halves[1].frames = halves[0].frames.split_off(parcel.frames.len() / 2);
        } else {
            let Range { start, end } =
                parcel.records.clone().unwrap_or_else(|| 0..payload.records());
            if end - start < 2 {
                return false;
            }
            let middle = start.midpoint(end);
            (halves[0].records, halves[1].records) = (Some(start..middle), Some(middle..end));
        }
        for half in halves.into_iter().rev() {
            self.begin(Parcel {
                failures: 0,
                strikes: half.strikes.min(STRIKES_TO_HALVE - STRIKE),
                ..half
            });
        }
        true
    }

    fn begin(&mut self, parcel: Parcel) {
        *self.unfinished.entry(parcel.frames[0].at).or_default() += 1;
        self.untried.push_front(parcel);
    }

    fn finish(&mut self, parcel: &Parcel) {
        let start = parcel.frames[0].at;
        if let Some(count) = self.unfinished.remove(&start).filter(|count| *count > 1) {
            self.unfinished.insert(start, count - 1);
        }
    }

    fn retry(&mut self, mut parcel: Parcel, cause: &str, asked: Duration) {
        self.pause(cause, asked);
        parcel.failures = parcel.failures.saturating_add(1);
        parcel.deliveries_seen = self.deliveries;
        let pause = backoff(parcel.failures).max(asked.min(LONGEST_ASKED_PAUSE));
        self.retries.push((self.now() + pause, parcel));
    }

    fn pause(&mut self, cause: &str, asked: Duration) {
        self.failures_in_row = self.failures_in_row.saturating_add(1);
        let pause = backoff(self.failures_in_row).max(asked.min(LONGEST_ASKED_PAUSE));
        self.paused_until = self.paused_until.max(self.now() + pause);
        self.sidecar.health.report(Component::Output(self.cursor.output), cause);
    }

    fn advance(&self) {
        let position = self.unfinished.keys().next().copied().unwrap_or(self.read);
        if position != self.cursor.position()
            && let Err(error) = self.cursor.advance(position)
        {
            self.sidecar.health.report(Component::Housekeeping, error);
        }
    }
}
