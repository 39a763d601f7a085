//! A bound on the memory that requests hold between their first byte and their sync.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use tonic::Status;

use super::overloaded;

const BUDGET: u64 = 128 << 20;

#[derive(Default)]
pub(crate) struct Budget(Arc<AtomicU64>);

impl Budget {
    pub fn is_idle(&self) -> bool {
        self.0.load(Ordering::SeqCst) == 0
    }

    pub fn charge(&self) -> Arc<Charge> {
        Arc::new(Charge { in_use: self.0.clone(), held: AtomicU64::new(0) })
    }
}

/// One request's part. It grows as bytes arrive, so a client that stalls holds only what it sent.
pub(crate) struct Charge {
    in_use: Arc<AtomicU64>,
    held: AtomicU64,
}

impl Charge {
    /// Only the others' bytes can refuse a request, so one of any allowed size fits in the end.
    pub fn grow_to(&self, bytes: usize) -> Result<(), Status> {
        let bytes = bytes as u64;
        let more = bytes.saturating_sub(self.held.fetch_max(bytes, Ordering::SeqCst));
        let in_use = self.in_use.fetch_add(more, Ordering::SeqCst) + more;
        if more > 0 && in_use.saturating_sub(bytes) > BUDGET {
            return Err(overloaded("too many requests are under way"));
        }
        Ok(())
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.in_use.fetch_sub(*self.held.get_mut(), Ordering::SeqCst);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_request_is_refused_only_while_others_hold_the_budget() {
        let budget = Budget::default();
        let large = budget.charge();
        assert!(large.grow_to(2 * BUDGET as usize).is_ok());
        assert_eq!(budget.charge().grow_to(1).unwrap_err().code(), tonic::Code::Unavailable);
        drop(large);
        assert!(budget.charge().grow_to(1).is_ok());
    }
}
