//! Under any timing, a turn is written within a minute of its end, and not at each step.

use std::time::Duration;

use super::world::{HOUR, Process, ROOMY, SETTLE, World};

fn revisions(process: &Process) -> usize {
    process.world.ledger.revisions.get(&1).map_or(0, |latest| *latest as usize)
}

#[test]
fn whatever_the_root_and_the_pauses_only_the_end_of_a_turn_is_written_soon() {
    for has_root in [true, false] {
        // The first pause is too short for the trace ever to settle.
        for pause in [SETTLE / 2, 2 * SETTLE, 25 * SETTLE] {
            World::new(1, ROOMY).live(|process| {
                let mut numbers = if has_root { 1.. } else { 2.. };
                let mut step = |process: &mut Process| {
                    process.send(vec![process.world.tool(1, numbers.next().unwrap(), "Step")]);
                    process.pass(pause);
                };
                (0..40).for_each(|_| step(process));
                assert!(revisions(process) <= if has_root { 4 } else { 0 }, "{pause:?}");
                for turn in 1000..1003 {
                    let (before, mut waited) = (revisions(process), Duration::ZERO);
                    process.send(vec![process.world.answer(1, turn)]);
                    // A call at the same time as a tool would be that tool's.
                    process.world.machine.advance(SETTLE / 1000);
                    while !process.world.ledger.answers.contains(&turn) {
                        step(process);
                        waited += pause;
                    }
                    assert!(waited < HOUR / 60 && revisions(process) == before + 1, "{pause:?}");
                }
            });
        }
    }
}

#[test]
fn the_root_and_a_few_late_records_are_each_written_at_once() {
    for numbers in [[1, 2, 3, 4, 5], [5, 4, 3, 2, 1]] {
        World::new(1, ROOMY).live(|process| {
            for (before, number) in numbers.into_iter().enumerate() {
                process.send(vec![process.world.tool(1, number, "Step")]);
                process.work_after(SETTLE);
                let is_prompt = number == 1 || (numbers[0] == 1 && number < 5);
                assert_eq!(revisions(process), before + usize::from(is_prompt));
                process.work_after(HOUR);
            }
        });
    }
}
