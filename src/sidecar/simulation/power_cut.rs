//! A loss of power during any sync loses nothing that was acknowledged.

use super::world::{HOUR, INVALID, Process, ROOMY, SETTLE, World};
use crate::sidecar::config::Retention;

/// Does all that writes to the disk. Sets `is_erased` once run 3 is confirmed to be erased.
fn play(process: &mut Process, is_erased: &mut bool) {
    let world = &*process.world;
    let early = vec![world.plain(1, 5, "early query"), world.plain(3, 5, "private query")];
    let open =
        vec![world.tool(1, 2, "Open"), world.tool(2, 1, "Whole"), world.tool(3, 1, "private")];
    let refused = vec![world.plain(4, 1, INVALID), world.plain(3, 6, "private query")];
    for spans in [early, open, refused] {
        process.send(spans);
        process.work_after(SETTLE);
    }
    *is_erased = process.erase(3);
    // Enough for retention to thin and delete files.
    for run in 5..9 {
        process.send(vec![process.world.tool(run, 1, &"x".repeat(30_000))]);
        process.work_after(SETTLE);
    }
    process.send(vec![process.world.tool(1, 1, "The root"), process.world.tool(2, 2, "Late")]);
    process.work_after(HOUR);
}

#[test]
fn whichever_sync_the_power_goes_in_nothing_acknowledged_is_lost_and_nothing_erased_returns() {
    for syncs in 0.. {
        let mut world = World::new(syncs as u64, Retention { age: 24 * HOUR, size: 400_000 });
        let (mut is_erased, mut was_cut) = (false, true);
        world.machine.cut_power_after(syncs);
        world.live(|process| {
            play(process, &mut is_erased);
            was_cut = process.world.machine.is_off();
        });
        assert!(!is_erased || world.holding("private").is_empty(), "after {syncs} syncs");
        world.audit();
        if !was_cut {
            assert!(syncs > 50 && is_erased && world.ledger.acknowledged.len() > 12);
            return;
        }
    }
}

/// Otherwise the test above would show nothing.
#[test]
fn the_disk_forgets_what_was_not_synced() {
    let mut world = World::new(0, ROOMY);
    world.live(|process| {
        assert!(process.send(vec![process.world.tool(1, 1, "Synced")]));
        std::fs::write(process.world.data.join("records/note"), "Never synced").unwrap();
        process.world.machine.cut_power_after(0);
        assert!(!process.send(vec![process.world.tool(2, 1, "Refused")]));
    });
    assert_eq!((world.holding("Synced").len(), world.holding("Never synced").len()), (2, 0));
}
