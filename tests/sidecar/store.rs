//! The data directory: its lock, its version, damage and retention.

use std::fs;
use std::path::Path;
use std::time::{Duration, SystemTime};

use crate::backend::Backend;
use crate::process::{Home, Sidecar, eventually, files, latest};
use crate::recordings::convert;
use crate::telemetry::*;

fn refusal(home: &Home, flags: &[&str]) -> String {
    let output = home.command(flags).output().unwrap();
    assert_eq!(output.status.code(), Some(4));
    String::from_utf8(output.stderr).unwrap()
}

async fn total(sidecar: &Sidecar) -> u64 {
    sidecar.get_json("/api/traces").await["total"].as_u64().unwrap()
}

#[tokio::test]
async fn what_cannot_be_used_is_named_at_the_start() {
    let sidecar = Sidecar::start(&[]).await;
    assert!(refusal(&sidecar.home, &[]).contains("data: another spanbridge has locked it"));
    let taken = sidecar.http.trim_start_matches("http://");
    assert!(refusal(&Home::new(), &["--http", taken]).contains(&format!("listen on {taken}")));
    assert!(refusal(&Home::new(), &["--out", "no/such"]).contains("cannot write no/such"));

    let home = sidecar.stop().await;
    fs::write(home.path("data/version"), "99\n").unwrap();
    assert!(refusal(&home, &[]).contains(r#"version "99""#));
}

/// A home with a copy of `data-v1`, which release 0.1 left at a `kill -9`: run 1 written, run 2
/// waiting for its root, and both requests yet to be forwarded. Never make it anew.
pub fn released_directory() -> Home {
    copy_of("data-v1")
}

fn copy_of(fixture: &str) -> Home {
    let home = Home::new();
    let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/sidecar").join(fixture);
    for file in files(&fixture) {
        let copy = home.path("data").join(file.strip_prefix(&fixture).unwrap());
        fs::create_dir_all(copy.parent().unwrap()).and_then(|()| fs::copy(file, copy)).unwrap();
    }
    home
}

#[tokio::test]
async fn a_directory_of_version_1_opens() {
    let home = released_directory();
    let backend = Backend::start().await;
    let sidecar = home.start(&["--out", "out.jsonl", "--forward", &backend.url]).await;
    let listed = sidecar.get_json("/api/traces?agent=planner&text=question").await;
    assert_eq!(listed["traces"][0]["trace_id"], hex(1));
    backend.has_spans(3).await;

    sidecar.send(&[tool(1, 3), root(2)]).await;
    assert!(!sidecar.log().contains("rebuilding"));
    let traces = latest(sidecar.stop().await.out());
    assert_eq!(traces.values().map(revision).collect::<Vec<_>>(), [2, 1]);
    assert!(traces.values().all(|trace| events(trace, "model_call_event").len() == 1));
}

/// Release 3bc4df6 left `data-v2` at a `kill -9`: run 1 written, run 2 and two logs waiting, run 3
/// erased, and of each signal one request delivered and one queued. Never make it anew.
#[tokio::test]
async fn a_directory_of_version_2_opens_and_sends_exactly_what_was_undelivered() {
    let backend = Backend::start().await;
    // The upgrade needs no `--forward`.
    let home = copy_of("data-v2").start(&[]).await.kill();
    assert!(!home.path("data/forward").exists());
    let flags = ["--out", "out.jsonl", "--forward", &backend.url];
    let sidecar = home.start(&flags).await;
    let mut sent = backend.has(3).await;
    sent.sort_by_key(|request| request.path.clone());
    for (request, text) in sent.iter().zip(["Queued log", "queued metric", "Queued question"]) {
        assert!(request.holds(text) && !request.holds("elivered"), "{}", request.path);
    }

    sidecar.send(&run(3)).await;
    assert!(!sidecar.log().contains("rebuilding"));
    let written = serde_json::json!(latest(sidecar.stop().await.out())).to_string();
    for text in ["Delivered question", "Queued question", "Delivered log", "Queued log"] {
        assert!(written.contains(text), "{text}");
    }
    assert!(!written.contains(&hex(3)));
    assert_eq!(backend.has(3).await.len(), 3);
}

#[tokio::test]
async fn a_damaged_index_is_rebuilt() {
    let sidecar = Sidecar::start(&[]).await;
    sidecar.send(&run(1)).await;
    let home = sidecar.stop().await;
    fs::write(home.path("data/index.redb"), [7; 5000]).unwrap();

    let sidecar = home.start(&["--out", "out.jsonl"]).await;
    sidecar.send(&[tool(1, 3)]).await;
    let out = sidecar.stop().await.out();
    assert_eq!(out.iter().map(revision).collect::<Vec<_>>(), [1, 2]);
    assert_eq!(events(&out[1], "model_call_event").len(), 1);
}

#[tokio::test]
async fn a_damaged_record_is_reported_and_costs_no_other() {
    let sidecar = Sidecar::start(&["--settle", "1h"]).await;
    for spans in [&[chat(1, 2, "Rotten")][..], &[tool(1, 3), root(1)], &run(2)] {
        sidecar.send(spans).await;
    }
    let home = sidecar.kill();
    let journal = files(&home.path("data/records")).remove(0);
    let mut bytes = fs::read(&journal).unwrap();
    let at = memchr::memmem::find(&bytes, b"Rotten").unwrap();
    bytes[at] ^= 1;
    fs::write(journal, bytes).unwrap();

    let sidecar = home.start(&["--out", "out.jsonl"]).await;
    sidecar.logs("are damaged").await;
    let traces = latest(sidecar.stop().await.out());
    assert_eq!(tools(&traces[&hex(1)]), ["tool-3"]);
    assert!(diagnostics(&traces[&hex(1)]).contains(&"records_gone"));
    assert!(diagnostics(&traces[&hex(2)]).is_empty());
}

#[tokio::test]
async fn a_trace_that_is_too_large_is_set_aside_where_convert_reads_it() {
    let sidecar = Sidecar::start(&["--max-trace-size", "10kB"]).await;
    sidecar.send(&[large_run(1, 20_000), run(2)].concat()).await;
    sidecar.metric_reaches(r#"spans_dropped_total{reason="set_aside"}"#, 2).await;
    sidecar.send(&[tool(1, 3)]).await;
    let home = sidecar.stop().await;
    assert!(latest(home.out()).into_keys().eq([hex(2)]));
    let [trace] = &convert(&home.path("data/set-aside"))[..] else { panic!("not one Trace") };
    assert_eq!((tools(trace), events(trace, "model_call_event").len()), (vec!["tool-3"], 1));
}

#[tokio::test]
async fn a_trace_that_keeps_killing_the_process_is_set_aside() {
    let sidecar = Sidecar::start(&["--settle", "1h"]).await;
    sidecar.send(&[run(1), run(2)].concat()).await;
    let home = sidecar.kill();
    for _ in 0..3 {
        // What a worker leaves when the process dies under it.
        let mut slots = fs::read(home.path("data/converting")).unwrap();
        slots[..16].copy_from_slice(&root(1).trace_id);
        fs::write(home.path("data/converting"), slots).unwrap();
        home.start(&["--settle", "1h"]).await.kill();
    }
    let sidecar = home.start(&["--out", "out.jsonl"]).await;
    sidecar.logs("died 3 times").await;
    assert!(latest(sidecar.stop().await.out()).into_keys().eq([hex(2)]));
}

#[tokio::test]
async fn kills_no_longer_count_against_a_trace_that_has_been_converted_since() {
    let sidecar = Sidecar::start(&["--settle", "1h"]).await;
    sidecar.send(&run(1)).await;
    let (home, id) = (sidecar.kill(), root(1).trace_id);
    fs::write(home.path("data/converting"), id.repeat(2)).unwrap();
    let _sidecar = home.start(&["--out", "out.jsonl"]).await;
    home.out_has(1).await;
    assert!(home.holding("data/converting", id).is_empty());
}

#[tokio::test]
async fn retention_by_age_spares_what_is_waiting() {
    let sidecar = Sidecar::start(&["--retain-age", "200ms"]).await;
    sidecar.send(&run(1)).await;
    sidecar.home.out_has(1).await;
    sidecar.send(&[chat(2, 2, "Patient")]).await;
    eventually("expiry", async || (total(&sidecar).await == 0).then_some(())).await;
    assert_eq!(sidecar.get(&format!("/api/traces/{}", hex(1))).await.status(), 404);

    sidecar.send(&[root(2)]).await;
    assert!(sidecar.home.out_has(2).await[1].to_string().contains("Patient"));
    let is_gone = async || {
        let sizes = ["data/records", "data/traces"].map(|name| files(&sidecar.home.path(name)));
        sizes.concat().iter().all(|file| fs::read(file).is_ok_and(|it| it.is_empty())).then_some(())
    };
    eventually("empty journals", is_gone).await;
}

#[tokio::test]
async fn retention_by_size_deletes_the_oldest() {
    let sidecar = Sidecar::start(&["--retain-size", "2MB"]).await;
    for id in 1..=30 {
        sidecar.send(&large_run(id, 30_000)).await;
        sidecar.home.out_has(id as usize).await;
    }
    eventually("deletion", async || (total(&sidecar).await < 20).then_some(())).await;
    assert_eq!(sidecar.get(&format!("/api/traces/{}", hex(1))).await.status(), 404);
    assert_eq!(sidecar.get(&format!("/api/traces/{}", hex(30))).await.status(), 200);
}

#[tokio::test]
async fn waiting_traces_that_fill_the_size_limit_push_back() {
    let sidecar = Sidecar::start(&["--retain-size", "200kB", "--settle", "1h"]).await;
    let mut taken = 0;
    eventually("push-back", async || {
        let is_taken = sidecar.try_send(&large_run(taken + 1, 30_000)).await.status() == 200;
        taken += u64::from(is_taken);
        (!is_taken).then_some(())
    })
    .await;
    assert_eq!(sidecar.stop().await.out().len() as u64, taken);
}

#[tokio::test]
async fn the_age_limit_holds_for_a_file_that_an_earlier_process_began() {
    let sidecar = Sidecar::start(&[]).await;
    sidecar.send(&[chat(1, 2, "Aged"), root(1)]).await;
    let home = sidecar.stop().await;
    let last_week = SystemTime::now() - Duration::from_secs(8 * 24 * 3600);
    for file in home.holding("data", "Aged") {
        fs::File::options().write(true).open(file).unwrap().set_modified(last_week).unwrap();
    }
    let sidecar = home.start(&[]).await;
    sidecar.send(&run(2)).await;
    sidecar.settled().await;
    eventually("expiry", async || home.holding("data", "Aged").is_empty().then_some(())).await;
    assert_eq!(total(&sidecar).await, 1);
}

#[tokio::test]
async fn a_run_that_version_1_stored_is_grouped_with_the_run_that_continues_it() {
    let sidecar = released_directory().start(&[]).await;
    let said = |role, text| serde_json::json!({"role": role, "parts": [{"type": "text", "content": text}]});
    let history =
        [said("user", "Question 1?"), said("assistant", "Done."), said("user", "And then?")];
    let mut call = chat(3, 1, "");
    call.attributes[2] =
        attribute("gen_ai.input.messages", &serde_json::to_string(&history).unwrap());
    sidecar.send(&[call]).await;
    sidecar.metric_reaches("traces_written_total", 1).await;
    let list = eventually("the list", async || {
        Some(sidecar.get_json("/api/traces?group_by=conversation&text=then").await)
            .filter(|it| it["total"] == 1)
    });
    assert_eq!(list.await["traces"][0]["trace_ids"], serde_json::json!([hex(1), hex(3)]));
}
