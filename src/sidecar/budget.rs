//! A bound on the memory that requests, or answers, hold together.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use tonic::Status;

use super::process::lock;
use super::refusal::overloaded;

pub(super) struct Budget {
    size: u64,
    in_use: Arc<Mutex<u64>>,
}

impl Budget {
    pub fn new(size: u64) -> Self {
        Self { size, in_use: Arc::default() }
    }

    pub fn is_idle(&self) -> bool {
        *lock(&self.in_use) == 0
    }

    pub fn has_room(&self) -> bool {
        *lock(&self.in_use) <= self.size
    }

    /// The part of one request, which may grow to `limit`.
    pub fn charge(&self, limit: u64) -> Charge {
        Charge { budget: self.size, in_use: self.in_use.clone(), held: AtomicU64::new(0), limit }
    }
}

/// The same bytes, which keep `guard` alive for as long as any of them is.
pub(super) fn guarded(bytes: Bytes, guard: impl Send + 'static) -> Bytes {
    struct Guarded<G>(Bytes, G);

    impl<G> AsRef<[u8]> for Guarded<G> {
        fn as_ref(&self) -> &[u8] {
            &self.0
        }
    }
    Bytes::from_owner(Guarded(bytes, guard))
}

/// It grows as bytes arrive, so a client that stalls holds only what it sent.
pub(super) struct Charge {
    budget: u64,
    in_use: Arc<Mutex<u64>>,
    held: AtomicU64,
    limit: u64,
}

impl Charge {
    /// Only the others' bytes can make a request wait, so one within its limit fits in the end.
    pub fn add(&self, bytes: usize) -> Result<(), Status> {
        let (mut in_use, bytes) = (lock(&self.in_use), bytes as u64);
        if bytes > self.room() {
            return Err(Status::resource_exhausted(format!(
                "the request would take more than {} bytes of memory once decoded; \
                 send smaller batches or raise --max-request-size",
                self.limit
            )));
        }
        if bytes > 0 && *in_use - self.held() > self.budget {
            return Err(overloaded("too many requests are under way"));
        }
        *in_use += bytes;
        self.held.fetch_add(bytes, Ordering::Relaxed);
        Ok(())
    }

    pub fn grow_to(&self, bytes: usize) -> Result<(), Status> {
        self.add(bytes.saturating_sub(self.held() as usize))
    }

    pub fn shrink_to(&self, bytes: usize) {
        let mut in_use = lock(&self.in_use);
        *in_use -=
            self.held.fetch_min(bytes as u64, Ordering::Relaxed).saturating_sub(bytes as u64);
    }

    /// How many more bytes its limit allows.
    pub fn room(&self) -> u64 {
        self.limit - self.held()
    }

    fn held(&self) -> u64 {
        self.held.load(Ordering::Relaxed)
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.shrink_to(0);
    }
}

#[cfg(test)]
mod tests {
    use tonic::Code;

    use super::*;

    #[test]
    fn a_request_waits_only_while_others_hold_the_budget_and_never_passes_its_limit() {
        let budget = Budget::new(1000);
        let (large, small) = (budget.charge(3000), budget.charge(10));
        assert!(large.add(2000).is_ok());
        assert_eq!(small.add(1).unwrap_err().code(), Code::Unavailable);
        large.shrink_to(100);
        assert!(small.add(10).is_ok());
        assert_eq!(small.add(1).unwrap_err().code(), Code::ResourceExhausted);
        drop((large, small));
        assert!(budget.is_idle());
    }
}
