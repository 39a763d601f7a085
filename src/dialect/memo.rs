//! What a thread remembers from one trace to the next: an application's telemetry repeats itself.

use std::cell::{Cell, RefCell};
use std::thread::LocalKey;

use foldhash::HashMap;

/// How many bytes of keys a memo holds. Past that, it forgets them all and starts again.
const MAX_BYTES: usize = 512 << 10;
/// A short key counts as this long, since its result takes room too.
const LEAST_BYTES: usize = 512;

/// Results by all the bytes that they depend on, so a memo can change only the speed.
pub(super) struct Memo<T> {
    results: RefCell<HashMap<Box<[u8]>, T>>,
    bytes: Cell<usize>,
}

impl<T: Clone> Memo<T> {
    pub fn new() -> Self {
        Self { results: RefCell::default(), bytes: Cell::new(0) }
    }

    pub fn recall(memo: &'static LocalKey<Self>, key: &[u8], make: impl FnOnce() -> T) -> T {
        // A thread that is ending may have lost its memos, and still convert a last trace.
        if let Ok(Some(known)) = memo.try_with(|memo| memo.results.borrow().get(key).cloned()) {
            return known;
        }
        let made = make();
        let _ = memo.try_with(|memo| memo.keep(key, &made));
        made
    }

    fn keep(&self, key: &[u8], result: &T) {
        let (mut results, size) = (self.results.borrow_mut(), key.len().max(LEAST_BYTES));
        if size > MAX_BYTES {
            return;
        }
        if self.bytes.replace(self.bytes.get() + size) + size > MAX_BYTES {
            results.clear();
            self.bytes.set(size);
        }
        results.insert(key.into(), result.clone());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_memo_answers_from_memory_until_it_is_full() {
        thread_local!(static MEMO: Memo<u8> = Memo::new());
        let recall = |key: &[u8], fresh| Memo::recall(&MEMO, key, || fresh);
        assert_eq!([recall(b"a", 1), recall(b"b", 2), recall(b"a", 3)], [1, 2, 1]);
        assert_eq!([recall(&[0; MAX_BYTES + 1], 4), recall(b"a", 5)], [4, 1]);
        assert_eq!([recall(&[0; MAX_BYTES], 6), recall(b"a", 7)], [6, 7]);
    }
}
