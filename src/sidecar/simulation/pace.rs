//! Under any timing, all revisions of a trace cost a small multiple of the last.

use std::time::Duration;

use super::world::{HOUR, Process, SETTLE, World};
use crate::sidecar::config::Retention;
use crate::telemetry::SpanId;

const ROOMY: Retention = Retention { age: Duration::from_secs(365 * 24 * 3600), size: 1 << 30 };

fn revisions(process: &Process) -> usize {
    process.world.ledger.revisions.get(&1).map_or(0, |sizes| sizes.len())
}

#[test]
fn whatever_the_root_and_the_pauses_all_revisions_cost_a_few_times_the_last() {
    for (root, pause, most) in [
        ("first", 2 * SETTLE, 5),
        ("first", HOUR, 9),
        ("last", 2 * SETTLE, 1),
        ("last", 40 * SETTLE, 6),
        ("last", HOUR, 8),
        ("remote", 2 * SETTLE, 5),
        ("remote", 100 * SETTLE, 8),
    ] {
        let mut world = World::new(1, ROOMY);
        world.live(|process| {
            for step in 1..=60 {
                let number = if root == "first" { step } else { 61 - step };
                let mut span = process.world.tool(1, number, &"word ".repeat(200));
                if root == "remote" {
                    (span.parent, span.flags) = (Some(SpanId::derived(b"caller")), 0x301);
                }
                assert!(process.send(vec![span]));
                process.work_after(SETTLE);
                process.work_after(pause - SETTLE);
            }
            process.work_after(4 * pause);
            assert_eq!(process.sidecar.store.waiting.len(), 0, "{root}, {pause:?}");
        });
        let sizes: Vec<_> = world.ledger.revisions[&1].values().copied().collect();
        let (all, last) = (sizes.iter().sum::<usize>(), sizes[sizes.len() - 1]);
        assert!(
            all <= most * last,
            "{root}, {pause:?}: {all} bytes in all, and {last} in the last"
        );
        world.audit();
    }
}

#[test]
fn the_root_is_written_at_once_however_many_revisions_came_before() {
    World::new(1, ROOMY).live(|process| {
        for number in 2..30 {
            process.send(vec![process.world.tool(1, number, "Step")]);
            process.work_after(HOUR);
        }
        let before = revisions(process);
        assert!((7..28).contains(&before));
        process.send(vec![process.world.tool(1, 1, "The end")]);
        process.work_after(SETTLE);
        assert_eq!(revisions(process), before + 1);
    });
}

#[test]
fn a_few_late_records_each_get_a_revision_at_once() {
    World::new(1, ROOMY).live(|process| {
        for number in 1..=4 {
            let result = "x".repeat(if number == 1 { 50_000 } else { 1 });
            process.send(vec![process.world.tool(1, number, &result)]);
            process.work_after(SETTLE);
            assert_eq!(revisions(process), number as usize);
        }
    });
}
