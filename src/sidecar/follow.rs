//! The loop of every output: take what is new in a journal, deliver it, move the cursor.

use std::io;
use std::time::Duration;

use super::Sidecar;
use super::health::Part;
use super::store::{Cursor, Frame};

const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
const LONGEST_ASKED_PAUSE: Duration = Duration::from_secs(300);

/// A delivery that is to be tried again.
#[derive(Debug, thiserror::Error)]
#[error("{cause}")]
pub(super) struct Again {
    pub cause: String,
    /// The least pause that the other side asked for.
    pub delay: Option<Duration>,
}

impl From<io::Error> for Again {
    fn from(error: io::Error) -> Self {
        Self { cause: error.to_string(), delay: None }
    }
}

pub(super) struct Follower<'s> {
    pub sidecar: &'s Sidecar,
    pub cursor: &'s Cursor,
    pub part: Part,
}

impl Follower<'_> {
    /// Hands over frames of about `batch_bytes` at a time, until the process ends.
    pub fn run(&self, batch_bytes: u64, mut deliver: impl FnMut(Vec<Frame>)) {
        let mut ends = self.cursor.journal.watch_end();
        loop {
            let mut position = self.cursor.position();
            if self.sidecar.runtime.block_on(ends.wait_for(|end| *end > position)).is_err() {
                return;
            }
            let mut reader = self.cursor.journal.reader();
            deliver(self.insist(|| Ok(reader.frames(&mut position, batch_bytes)?)));
            if let Err(error) = self.cursor.advance(position) {
                self.sidecar.health.report(Part::Housekeeping, error);
            }
        }
    }

    /// Repeats `attempt` until it succeeds, with growing pauses.
    pub fn insist<T>(&self, mut attempt: impl FnMut() -> Result<T, Again>) -> T {
        let mut pause = FIRST_PAUSE;
        loop {
            let result = attempt();
            self.sidecar.health.record(self.part, &result);
            let asked = match result {
                Ok(value) => return value,
                Err(again) => again.delay.unwrap_or_default().min(LONGEST_ASKED_PAUSE),
            };
            std::thread::sleep(asked.max(pause.mul_f64(0.5 + fastrand::f64() / 2.0)));
            pause = LONGEST_PAUSE.min(pause * 2);
        }
    }
}
