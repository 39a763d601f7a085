//! A month of mixed traffic, restarts, outages and erasures, with redaction on and a backend that
//! takes no logs.

use std::process::Command;
use std::time::Duration;
use std::{env, fs};

use super::world::{HOUR, INVALID, POISON, Process, SETTLE, World};
use crate::otlp::Batch;
use crate::send::{Fault, Signal};
use crate::sidecar::config::Retention;

const SIZE: u64 = 4 << 20;
const DAYS_KEPT: u64 = 2;
const HOURS: u64 = 30 * 24;
/// Runs that last for days: one whose root has ended, and one whose root never comes.
const ENDLESS: [u64; 2] = [1, 2];
/// Another seed can be given in this variable.
const SEED: &str = "SPANBRIDGE_SOAK_SEED";

/// Text that tells when it was sent, and in which run.
fn words(hour: u64, run: u64, size: usize) -> String {
    format!("day {}, run {run}. {}", hour / 24, "x".repeat(size))
}

/// The first of the run numbers that an hour has.
fn first_run(hour: u64) -> u64 {
    (hour + 1) * 1000
}

fn send_traffic(process: &mut Process, hour: u64) {
    let (run, day) = (first_run(hour), hour / 24);
    // On a busy day it is the size that makes retention delete, and on the others the age.
    let size = process.world.random.usize(..if day % 10 == 7 { 90_000 } else { 2000 });
    let oddity = match process.world.random.u8(..100) {
        0 => Some(POISON),
        1 => Some(INVALID),
        _ => None,
    };
    let world = &*process.world;
    let query = words(hour, 0, if day % 10 == 3 { 4000 } else { 100 });
    let mut requests = vec![
        Vec::from_iter((2..40).map(|other| world.plain(run + other, 1, &query))),
        vec![world.plain(run, 3, &words(hour, run, 0))],
        vec![
            world.tool(run, 2, &words(hour, run, size)),
            world.tool(run + 1, 2, &words(hour, 0, 0)),
        ],
        vec![world.tool(run, 1, &words(hour, run, 0))],
    ];
    if hour > 0 {
        // The root of the last hour's second run, and a late span of its first.
        let earlier = first_run(hour - 1);
        requests.push(vec![world.plain(earlier + 1, 1, "POST /ask")]);
        requests.push(vec![world.tool(earlier, 4, &words(hour, earlier, 0))]);
    }
    let endless = [(ENDLESS[0], hour + 1), (ENDLESS[1], hour + 2)];
    requests.push(endless.map(|(run, number)| world.tool(run, number, "Still going")).into());
    requests.extend(oddity.map(|name| vec![world.plain(run + 99, 1, name)]));
    process.world.random.shuffle(&mut requests);
    for spans in requests {
        let is_taken = process.send(spans);
        assert!(is_taken || process.world.machine.is_off(), "{:?}", process.sidecar.unready());
    }
}

/// Ends a turn in one of the endless runs, or in a coding agent's turn that lasts a day.
fn end_turn(process: &mut Process, hour: u64) {
    let number = first_run(hour);
    match ENDLESS.get(hour as usize % 3) {
        Some(run) => process.send(vec![process.world.answer(*run, number)]),
        None => {
            let logs = process.world.logged_answer(hour / 24, number);
            process.send_batch(Signal::Logs, Batch { logs, ..Batch::default() })
        }
    };
    let is_done = |world: &World| world.ledger.answers.contains(&number) || world.machine.is_off();
    let within_a_minute = (0..11).any(|_| {
        process.work_after(Duration::from_secs(5));
        is_done(process.world)
    });
    assert!(within_a_minute, "the turn of hour {hour} is late");
}

/// A request is known to be at fault only once others pass, as they would within minutes.
fn outlast_poison(process: &mut Process, hour: u64) {
    for other in 100..160 {
        if process.world.outage.is_none() && process.forward_backlog() > 0 {
            process.send(vec![process.world.plain(first_run(hour) + other, 1, "GET /health")]);
            process.work_after(3 * SETTLE);
        }
    }
}

fn check_limits(process: &Process, hour: u64, erased: &[u64]) {
    let (world, store) = (&*process.world, &process.sidecar.store);
    let size: u64 = world.files().iter().map(|file| file.metadata().unwrap().len()).sum();
    assert!(size <= SIZE + SIZE / 100, "{size} bytes at hour {hour}");
    assert!(store.waiting.len() <= 8 && store.index.unsaved() == 0, "at hour {hour}");
    assert!(process.sidecar.receiving.is_idle());
    // An eighth of the age after the day's last record.
    let Some(expired) = hour.checked_sub(DAYS_KEPT * 27 + 24 + 1).filter(|it| it % 24 == 0) else {
        return;
    };
    let texts = erased.iter().rev().take(3).map(|run| format!("run {run}."));
    for text in texts.chain([format!("day {},", expired / 24), "@example.com".into()]) {
        assert_eq!(world.holding(&text), [] as [&std::path::Path; 0], "{text} at hour {hour}");
    }
}

/// In kB; zero where the system does not tell.
fn resident_memory() -> u64 {
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
    line.map_or(0, |line| line.trim_end_matches("kB").trim().parse().unwrap())
}

fn play_month(seed: u64) {
    let retention = Retention { age: DAYS_KEPT as u32 * 24 * HOUR, size: SIZE };
    let (mut world, mut hour, mut erased) = (World::new(seed, retention), 0, Vec::new());
    let (mut lives, mut cuts, mut memory_after_ten_days) = (0, 0, 0);
    while hour < HOURS {
        // For four days it is restarted every hour.
        let span = if (11..15).contains(&(hour / 24)) { 1 } else { world.random.u64(1..40) };
        let syncs = if world.random.u8(..3) == 0 { world.random.usize(..200) } else { usize::MAX };
        world.machine.cut_power_after(syncs);
        lives += 1;
        world.live(|process| {
            for _ in 0..span.min(HOURS - hour) {
                process.world.outage = match hour % 100 {
                    20..30 => Some(Fault::Passing),
                    50..55 => Some(Fault::Access),
                    70..73 => Some(Fault::Timeout),
                    _ => None,
                };
                send_traffic(process, hour);
                process.work_after(SETTLE);
                if process.world.random.u8(..30) == 0 && process.erase(first_run(hour)) {
                    erased.push(first_run(hour));
                }
                end_turn(process, hour);
                outlast_poison(process, hour);
                process.work_after(HOUR - SETTLE);
                hour += 1;
                if process.world.machine.is_off() {
                    cuts += 1;
                    return;
                }
                check_limits(process, hour, &erased);
            }
        });
        if hour <= 240 {
            memory_after_ten_days = resident_memory();
        }
    }
    let growth = resident_memory() - memory_after_ten_days;
    world.audit();

    let (ledger, erasures) = (&world.ledger, erased.len());
    let spans = ledger.acknowledged.len();
    println!(
        "{spans} spans, {lives} starts, {cuts} power cuts, {erasures} erasures; {growth} kB more"
    );
    assert!(spans > 30_000 && lives > 100 && cuts > 3 && erasures > 5);
    assert!(growth < 24 << 10, "the last 20 days took {growth} kB more memory than the first 10");
}

/// It runs in a process of its own, so that the memory is its alone.
#[test]
fn a_month_loses_nothing_and_stays_within_its_disk_and_memory() {
    const CHILD: &str = "SPANBRIDGE_SOAK_CHILD";
    if env::var_os(CHILD).is_some() {
        return play_month(env::var(SEED).map_or(1, |seed| seed.parse().unwrap()));
    }
    let mut command = Command::new(env::current_exe().unwrap());
    let output =
        command.args(["simulation::soak", "--nocapture"]).env(CHILD, "1").output().unwrap();
    let [said, log] = [&output.stdout, &output.stderr].map(|it| String::from_utf8_lossy(it));
    println!("{said}");
    assert!(output.status.success() && said.contains("1 passed"), "{log}");
}
