//! Work on all cores, with results in order.

use std::ops::Range;
use std::sync::Mutex;
use std::thread;

use crossbeam_channel::bounded;

/// More threads would only wait for the one that reads or writes, each holding memory.
const MAX_THREADS: usize = 16;
/// That of a main thread, so that nesting is no more of a risk here than there.
const STACK_BYTES: usize = 8 << 20;

pub(super) fn available_threads() -> usize {
    thread::available_parallelism().map_or(1, |count| count.get().min(MAX_THREADS))
}

/// Cuts `0..count` into ranges of at least `bytes` each, but for the last.
pub(super) fn batches(
    count: usize,
    bytes: usize,
    size: impl Fn(usize) -> usize + Send,
) -> impl Iterator<Item = Range<usize>> + Send {
    let mut next = 0;
    std::iter::from_fn(move || {
        let (start, mut taken) = (next, 0);
        while next < count && taken < bytes {
            taken += size(next);
            next += 1;
        }
        (start < next).then_some(start..next)
    })
}

/// Applies `work` to each job, and hands the results to `consume` in order on the calling thread.
///
/// Jobs are drawn only a few ahead of `consume`, and no more after it fails.
pub(super) fn map_in_order<J: Send, T: Send, E>(
    threads: usize,
    jobs: impl Iterator<Item = J> + Send,
    work: impl Fn(J) -> T + Sync,
    mut consume: impl FnMut(T) -> Result<(), E>,
) -> Result<(), E> {
    let mut jobs = jobs.fuse();
    let first: Vec<J> = jobs.by_ref().take(2).collect();
    let worth_threads = threads > 1 && first.len() > 1;
    let jobs = Mutex::new(first.into_iter().chain(jobs));
    let (queue, results) = bounded(4 * threads);
    thread::scope(|scope| {
        for _ in 0..if worth_threads { threads } else { 0 } {
            let (queue, jobs, work) = (queue.clone(), &jobs, &work);
            let next = move || {
                // A job takes its place in the queue under the lock, which gives the order.
                let mut jobs = jobs.lock().ok()?;
                let (job, (sender, result)) = (jobs.next()?, bounded(1));
                queue.send(result).ok()?;
                drop(jobs);
                sender.send(work(job)).ok()
            };
            let thread = thread::Builder::new().stack_size(STACK_BYTES);
            if thread.spawn_scoped(scope, move || while next().is_some() {}).is_err() {
                break;
            }
        }
        drop(queue);
        // A result that never comes is a worker's panic, which the scope passes on.
        results.into_iter().map_while(|result| result.recv().ok()).try_for_each(&mut consume)
    })?;
    // What is left had no thread to take it.
    jobs.into_inner().into_iter().flatten().map(work).try_for_each(consume)
}
