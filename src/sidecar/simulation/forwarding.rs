//! No request holds up the queue for good, and no outage sets one aside.

use super::world::{POISON, Process, ROOMY, SETTLE, World};
use crate::send::Fault;

/// Sends a span, and lets the longest pause between two tries pass.
fn step(process: &mut Process, run: u64, name: &str) {
    assert!(process.send(vec![process.world.plain(run, 1, name)]));
    process.work_after(3 * SETTLE);
}

fn files_set_aside(process: &Process) -> usize {
    process.sidecar.store.set_aside.list().unwrap().len()
}

#[test]
fn requests_that_always_fail_are_passed_by_and_then_set_aside_alone() {
    let mut world = World::new(1, ROOMY);
    world.live(|process| {
        // More than can be in flight, with nothing before them to show that the backend is up.
        (1..=6).for_each(|run| step(process, run, POISON));
        (7..=12).for_each(|run| step(process, run, "fine"));
        assert!(process.world.ledger.forwarded.contains(&(7, 1)) && files_set_aside(process) == 0);
        (13..200).for_each(|run| step(process, run, "fine"));
        assert_eq!((process.forward_backlog(), files_set_aside(process)), (0, 6));
    });
    world.audit();
}

#[test]
fn an_outage_of_any_kind_sets_nothing_aside() {
    for fault in [Fault::Passing, Fault::Busy, Fault::Timeout, Fault::Access, Fault::Unsupported] {
        World::new(1, ROOMY).live(|process| {
            step(process, 1, "fine");
            process.world.outage = Some(fault);
            (2..=150).for_each(|run| step(process, run, "fine"));
            process.world.outage = None;
            process.work_after(3 * SETTLE);
            let forwarded = process.world.ledger.forwarded.len();
            assert_eq!((forwarded, files_set_aside(process)), (150, 0), "{fault:?}");
        });
    }
}
