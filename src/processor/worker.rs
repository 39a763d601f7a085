//! The processor's thread.

use std::sync::mpsc::{Receiver, Sender};
use std::time::{Duration, Instant};

use opentelemetry::Context;

use super::delivery::Delivery;
use super::inbox::{Batch, SHARDS};
use super::routing::Routing;
use super::table::Table;
use super::{Settings, Shared, Sink};

/// The pause between visits to the inbox doubles from the first to the second while it is empty.
const SHORTEST_PAUSE: Duration = Duration::from_millis(1);
const LONGEST_PAUSE: Duration = Duration::from_millis(50);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Command {
    Flush,
    Shutdown,
}

pub(super) struct Request {
    pub command: Command,
    /// Gets the sink's first failure since the last request.
    pub reply: Sender<Result<(), String>>,
}

pub(super) fn run(
    shared: &Shared,
    settings: Settings,
    sink: Box<dyn Sink>,
    requests: &Receiver<Request>,
) {
    // A sink's own HTTP calls must not come back as spans.
    let _suppressed = Context::enter_telemetry_suppressed_scope();
    let mut delivery = Delivery::new(shared, &settings, sink);
    let mut table = Table::new(&shared.inbox);
    let mut routing = Routing::new(shared);
    let mut batches: [Batch; SHARDS] = Default::default();
    let (mut pause, mut last_idle_check) = (SHORTEST_PAUSE, Instant::now());
    let reply = loop {
        let request = requests.recv_timeout(pause).ok();
        let is_last = request.as_ref().is_some_and(|request| request.command == Command::Shutdown);
        if is_last {
            shared.inbox.close();
        }
        // Before the inbox is read, so that a record past the window never revises a trace.
        let now = Instant::now();
        table.forget_finished(|finished, may_go_on| {
            let age = now.duration_since(finished);
            age >= settings.revision_window && (!may_go_on || age >= settings.idle_timeout)
        });
        let deliver = &mut |trace, entry: &mut _| delivery.deliver(trace, entry);
        pause = LONGEST_PAUSE.min(pause * 2);
        // Records outside any trace are in the first shard, so all that came before one is seen too.
        for (shard, batch) in batches.iter_mut().enumerate() {
            shared.inbox.swap(shard, batch);
            routing.take_from(batch, now);
        }
        let patience = if request.is_some() { Duration::ZERO } else { settings.idle_timeout };
        routing.give_to(&mut batches, now, patience);
        for batch in &mut batches {
            if !batch.is_empty() {
                pause = SHORTEST_PAUSE;
                table.absorb(batch, Instant::now(), deliver);
            } else if pause == LONGEST_PAUSE {
                batch.shrink();
            }
        }
        if is_last || now.duration_since(last_idle_check) >= settings.idle_timeout / 10 {
            let idle = if is_last { Duration::ZERO } else { settings.idle_timeout };
            last_idle_check = Instant::now();
            table.deliver_idle(last_idle_check, idle, deliver);
        }
        delivery.flush_sink();
        shared.counters.warn_of_drops(&shared.inbox);
        match request {
            Some(Request { command: Command::Shutdown, reply }) => break reply,
            // The caller may have stopped waiting.
            Some(Request { reply, .. }) => drop(reply.send(delivery.take_failure())),
            None => {}
        }
    };
    drop((table, routing));
    drop(reply.send(delivery.shut_down()));
}
