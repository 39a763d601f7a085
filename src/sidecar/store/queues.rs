//! The requests to pass on: a journal and a cursor for each signal, so that none holds on to
//! another's requests.

use std::fs;
use std::io;
use std::path::Path;
use std::sync::Arc;

use super::cursor::{self, Cursor};
use super::files;
use super::frame::Frames;
use super::journal::Journal;
use super::layout::Relayed;
use crate::send::Signal;
use crate::sidecar::config::Output;
use crate::sidecar::machine::Machine;

/// Up to version 2 of the directory, all signals share the journal of this name.
const SHARED: &str = "forward";
/// Their cursors in it. In version 1 the first is that of them all.
const SHARED_CURSORS: [&str; 3] =
    ["forward.cursor", "forward-logs.cursor", "forward-metrics.cursor"];
const BATCH_BYTES: u64 = 4 << 20;

/// In the order of [`Signal::ALL`].
pub(super) fn open(
    directory: &Path,
    machine: &dyn Machine,
    journal: impl Fn(&str) -> io::Result<Journal>,
) -> io::Result<Vec<Arc<Cursor>>> {
    let mut queues = Vec::new();
    for signal in Signal::ALL {
        let name = format!("queue-{}", signal.name());
        let cursor = Cursor::open(directory, &name, Output::Relay(signal), journal(&name)?.into());
        queues.push(Arc::new(cursor?));
    }
    if directory.join(SHARED).is_dir() {
        machine.sync_directory(directory)?;
        move_undelivered(directory, &journal(SHARED)?, &queues)?;
        fs::remove_dir_all(directory.join(SHARED))?;
        SHARED_CURSORS.iter().try_for_each(|name| files::remove(&directory.join(name)))?;
    }
    Ok(queues)
}

/// A file goes once its requests are synced in their queues, so a crash repeats at most one file.
fn move_undelivered(directory: &Path, shared: &Journal, queues: &[Arc<Cursor>]) -> io::Result<()> {
    let saved = SHARED_CURSORS.map(|name| cursor::saved_position(&directory.join(name)));
    let delivered = saved.map(|own| own.or(saved[0]).unwrap_or_default());
    let mut position = 0;
    shared.close_segment()?;
    for segment in shared.closed() {
        while position < segment.end {
            let mut moved: [Frames; 3] = Default::default();
            for frame in shared.reader().frames(&mut position, BATCH_BYTES)? {
                let meta: Relayed = frame.head.meta()?;
                let signal = meta.signal() as usize;
                if frame.head.extent.at >= delivered[signal] {
                    moved[signal].push(&meta, |out| out.extend_from_slice(frame.body()));
                }
            }
            for (queue, frames) in queues.iter().zip(&mut moved) {
                queue.journal.append([frames], |_| {})?;
            }
        }
        shared.delete(&segment)?;
    }
    Ok(())
}
