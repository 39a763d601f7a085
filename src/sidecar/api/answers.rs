//! The memory of the answers that clients have yet to read.

use std::time::Duration;

use bytes::Bytes;
use tonic::Status;

use crate::sidecar::budget::{Budget, guarded};

/// Answers up to this size have a budget of their own, so that a few large ones do not block them.
const SMALL_BYTES: usize = 1 << 20;
const SMALL_BUDGET: u64 = 32 << 20;
const LARGE_BUDGET: u64 = 128 << 20;
const ROOM_POLL: Duration = Duration::from_millis(100);

pub(super) struct Answers {
    small: Budget,
    large: Budget,
}

impl Answers {
    pub fn new() -> Self {
        Self { small: Budget::new(SMALL_BUDGET), large: Budget::new(LARGE_BUDGET) }
    }

    /// The answer, which counts until it has been sent.
    pub fn admit(&self, answer: impl Into<Bytes>) -> Result<Bytes, Status> {
        let answer = answer.into();
        let budget = if answer.len() <= SMALL_BYTES { &self.small } else { &self.large };
        let charge = budget.charge(u64::MAX);
        charge.add(answer.len()).map(|()| guarded(answer, charge))
    }

    /// Waits until an answer of any size would be admitted.
    pub async fn room(&self) {
        while !self.small.has_room() || !self.large.has_room() {
            tokio::time::sleep(ROOM_POLL).await;
        }
    }
}
