//! Nothing that was acknowledged is lost: not to `kill -9`, a full disk or a slow output.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use prost::Message;

use crate::client::{self, PROTOBUF};
use crate::process::{Home, Sidecar, eventually, files, latest};
use crate::telemetry::*;

const OUT: &[&str] = &["--out", "out.jsonl"];

/// Sends a new span at a time until the sidecar dies, and tells the run and id of those it took.
/// Span 5 of each run comes after the root, and the pieces of a run come from several senders.
async fn load(url: String, numbers: Arc<AtomicU64>) -> Vec<(u64, u64)> {
    let (client, mut acknowledged) = (client::http(), Vec::new());
    loop {
        let number = numbers.fetch_add(1, Ordering::Relaxed);
        let (run, id) = (number / 5 + 1, [2, 3, 4, 1, 5][number as usize % 5]);
        let span = if id == 1 { root(run) } else { tool(run, id) };
        let request = client.post(format!("{url}/v1/traces")).header("content-type", PROTOBUF);
        match request.body(traces(&[span]).encode_to_vec()).send().await {
            Ok(response) => assert_eq!(response.status(), 200),
            Err(_) => return acknowledged,
        }
        acknowledged.push((run, id));
    }
}

#[tokio::test]
async fn fifty_kills_under_load_lose_nothing() {
    let (home, numbers) = (Home::new(), Arc::new(AtomicU64::new(0)));
    let (mut random, mut ledger) = (fastrand::Rng::with_seed(6), Vec::new());
    let flags = [OUT, &["--settle", "5ms"]].concat();
    for round in 0..50 {
        if round % 10 == 5 {
            let mut starting = home.command(&flags).spawn().unwrap();
            tokio::time::sleep(Duration::from_millis(random.u64(..30))).await;
            starting.kill().and_then(|()| starting.wait()).unwrap();
        }
        let sidecar = home.start(&flags).await;
        sidecar.send(&[span(1 << 20, 1, "up", &[])]).await;
        let senders: Vec<_> =
            (0..4).map(|_| tokio::spawn(load(sidecar.http.clone(), numbers.clone()))).collect();
        // Some rounds are long enough for the index to be saved.
        let longest = if round % 10 == 0 { 1500 } else { 200 };
        tokio::time::sleep(Duration::from_millis(random.u64(..longest))).await;
        sidecar.kill();
        for sender in senders {
            ledger.extend(sender.await.unwrap());
        }
    }
    let out = home.start(&[OUT, &["--drain-timeout", "1h"]].concat()).await.stop().await.out();
    assert!(fs::read(home.path("out.jsonl")).unwrap().ends_with(b"\n"));

    let mut revisions = BTreeSet::new();
    for trace in &out {
        let name = (trace["metadata"]["trace_id"].to_string(), revision(trace));
        assert!(revisions.insert(name.clone()), "{name:?} is written twice");
    }
    let traces = latest(out);
    assert!(ledger.len() > 50, "there was no load");
    for (run, id) in ledger {
        let trace = traces.get(&hex(run)).unwrap_or_else(|| panic!("run {run} is lost"));
        let is_there = match id {
            1 => trace["metadata"]["agent"] == "planner",
            _ => tools(trace).contains(&&*format!("tool-{id}")),
        };
        assert!(is_there, "span {id} of run {run} is lost");
    }
}

#[tokio::test]
async fn torn_tails_are_cut_off() {
    let sidecar = Sidecar::start(&[]).await;
    sidecar.send(&run(1)).await;
    sidecar.home.out_has(1).await;
    sidecar.send(&[chat(2, 2, "Waiting")]).await;
    let home = sidecar.kill();
    let journals = ["records", "traces"].map(|name| files(&home.path("data").join(name)).remove(0));
    for path in journals.iter().chain([&home.path("out.jsonl")]) {
        let start = &fs::read(path).unwrap()[..100];
        File::options().append(true).open(path).unwrap().write_all(start).unwrap();
    }

    let sidecar = home.start(OUT).await;
    sidecar.send(&[root(2)]).await;
    let out = sidecar.stop().await.out();
    assert_eq!(out.len(), 2);
    assert_eq!(events(&out[1], "model_call_event").len(), 1);
}

#[tokio::test]
async fn out_gets_no_line_twice_when_its_cursor_is_lost() {
    let sidecar = Sidecar::start(&[]).await;
    sidecar.send(&[run(1), run(2), run(3)].concat()).await;
    let home = sidecar.stop().await;
    let whole = fs::read(home.path("out.jsonl")).unwrap();
    for cut in [0, 1, 200, whole.len() / 2] {
        fs::write(home.path("out.jsonl"), &whole[..whole.len() - cut]).unwrap();
        fs::remove_file(home.path("data/out.cursor")).unwrap();
        home.start(OUT).await.stop().await;
        assert_eq!(fs::read(home.path("out.jsonl")).unwrap(), whole);
    }
}

#[tokio::test]
async fn out_keeps_what_a_file_held_and_follows_rotation() {
    let home = Home::new();
    fs::write(home.path("out.jsonl"), r#"{"mine": 1}"#).unwrap();
    let sidecar = home.start(OUT).await;
    sidecar.send(&run(1)).await;
    assert_eq!(home.out_has(2).await[0]["mine"], 1);
    fs::rename(home.path("out.jsonl"), home.path("old.jsonl")).unwrap();
    sidecar.send(&run(2)).await;
    assert_eq!(home.out_has(1).await[0]["metadata"]["trace_id"], hex(2));
}

/// A limit on the size of files stands in for a full disk, which would take root to make.
#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_full_disk_pushes_back_until_there_is_room() {
    use rustix::process::{Pid, Resource, Rlimit, getrlimit, prlimit};
    let sidecar = Sidecar::start(&[]).await;
    let (pid, usual) = (Some(Pid::from_child(&sidecar.child)), getrlimit(Resource::Fsize));
    prlimit(pid, Resource::Fsize, Rlimit { current: Some(100_000), ..usual }).unwrap();
    let mut next = 1;
    while sidecar.try_send(&large_run(next, 10_000)).await.status() == 200 {
        next += 1;
    }
    assert!(next > 1);
    assert_eq!(sidecar.try_send(&large_run(next, 100_000)).await.status(), 503);
    assert_eq!(sidecar.get("/readyz").await.status(), 503);

    prlimit(pid, Resource::Fsize, usual).unwrap();
    let is_taken = async || (sidecar.try_send(&run(next)).await.status() == 200).then_some(());
    eventually("room", is_taken).await;
    let out = sidecar.kill().start(OUT).await.stop().await.out();
    assert_eq!(out.len() as u64, next);
    assert!(latest(out).into_keys().eq((1..=next).map(hex)));
}

#[tokio::test]
async fn a_slow_output_pushes_back_and_misses_nothing() {
    let mut sidecar = Home::new().start(&["--out", "-", "--max-backlog", "100kB"]).await;
    let mut taken = 0;
    eventually("push-back", async || {
        let is_taken = sidecar.try_send(&large_run(taken + 1, 20_000)).await.status() == 200;
        taken += u64::from(is_taken);
        (!is_taken).then_some(())
    })
    .await;
    let stdout = BufReader::new(sidecar.child.stdout.take().unwrap());
    let reading = std::thread::spawn(|| stdout.lines().count() as u64);
    sidecar.stop().await;
    assert_eq!(reading.join().unwrap(), taken);
}

#[tokio::test]
async fn a_closed_pipe_ends_it_and_the_next_start_writes_what_was_missed() {
    let mut sidecar = Home::new().start(&["--out", "-"]).await;
    drop(sidecar.child.stdout.take());
    sidecar.send(&run(1)).await;
    assert_eq!(sidecar.exit().await.code(), Some(0));
    assert_eq!(sidecar.home.start(OUT).await.stop().await.out().len(), 1);
}
