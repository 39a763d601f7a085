//! Erasing leaves no byte, takes nothing else, and lasts.

use std::fs;

use opentelemetry_proto::tonic::logs::v1::LogRecord;
use prost::Message;
use serde_json::json;

use crate::backend::Backend;
use crate::client::{self, JSON, PROTOBUF};
use crate::process::{Home, Sidecar, eventually};
use crate::recordings;
use crate::store::released_directory;
use crate::telemetry::*;

/// Run ids whose bytes do not turn up by chance.
const GONE: u64 = 0x0004_d3f1;
const KEPT: u64 = 0x0005_e4a2;

/// A run that says `word`, whose root alone has the attribute.
fn owned(id: u64, word: &str, (key, value): (&str, &str)) -> [Span; 2] {
    let mut root = root(id);
    root.attributes.push(attribute(key, value));
    [chat(id, 2, word), root]
}

fn assert_no_byte(home: &Home, ids: &[u64], words: &[&str]) {
    let ids = ids.iter().flat_map(|id| [root(*id).trace_id, hex(*id).into()]);
    for bytes in ids.chain(words.iter().map(|word| word.as_bytes().into())) {
        let files = home.holding("data", &bytes);
        assert!(files.is_empty(), "{:?} is in {files:?}", String::from_utf8_lossy(&bytes));
    }
}

async fn listed(sidecar: &Sidecar) -> Vec<String> {
    let list = sidecar.get_json("/api/traces").await;
    let rows = list["traces"].as_array().unwrap().iter();
    rows.map(|row| row["trace_id"].as_str().unwrap().into()).collect()
}

#[tokio::test]
async fn a_trace_is_erased_from_every_file_that_it_shares_and_a_late_span_stays_out() {
    let backend = Backend::start().await;
    backend.answer(|request| if request.holds("refused") { 400 } else { 503 });
    let flags = ["--forward", &backend.url];
    let sidecar = Sidecar::start(&flags).await;
    let both = |id, name: &str| {
        [(GONE, "private"), (KEPT, "public")]
            .map(|(run, it)| span(run, id, &format!("{it} {name}"), &[]))
    };
    sidecar.send(&both(5, "refused")).await;
    sidecar.logs("set it aside").await;
    sidecar.send(&both(6, "query")).await;
    sidecar
        .send(&[chat(GONE, 2, "private"), root(GONE), chat(KEPT, 2, "public"), root(KEPT)])
        .await;
    sidecar.home.out_has(2).await;
    // A stop saves the index.
    let sidecar = sidecar.stop().await.start(&flags).await;
    for place in ["plain", "records", "traces", "queue-traces", "set-aside"] {
        assert!(!sidecar.home.holding(&format!("data/{place}"), "private").is_empty(), "{place}");
    }
    assert_eq!(listed(&sidecar).await.len(), 2);

    let url = format!("{}/api/traces/{}", sidecar.http, hex(GONE));
    let answer = client::http().delete(&url).send().await.unwrap();
    assert_eq!(client::json(answer).await, json!({"erased": 1}));
    assert_no_byte(&sidecar.home, &[GONE], &["private"]);
    assert_eq!(listed(&sidecar).await, [hex(KEPT)]);
    assert_eq!(client::http().get(url).send().await.unwrap().status(), 404);

    backend.answer(|_| 200);
    let sidecar = sidecar.kill().start(&flags).await;
    sidecar.send(&[chat(GONE, 3, "private again"), tool(KEPT, 3)]).await;
    sidecar.settled().await;
    assert_eq!(sidecar.metric(r#"spans_dropped_total{reason="erased"}"#).await, 1);
    let kept = sidecar.get_json(&format!("/api/traces/{}", hex(KEPT))).await;
    assert!(kept.to_string().contains("public query") && diagnostics(&kept).is_empty());
    assert_eq!(backend.has_spans(4).await.len(), 4);
    assert!(!backend.has(1).await.iter().any(|request| request.holds("private")));
    assert_eq!(sidecar.home.holding("data/set-aside", "public refused").len(), 1);
    assert_no_byte(&sidecar.stop().await, &[GONE], &["private"]);
}

#[tokio::test]
async fn the_command_erases_a_user_wherever_their_traces_are_and_needs_the_token() {
    let (user, metadata) = (("user.id", "ada/1815"), ("metadata", r#"{"user_id": "ada\/1815"}"#));
    let sidecar = Sidecar::start(&["--max-trace-size", "20kB"]).await;
    let waiting = Span { parent_span_id: vec![9; 8], ..owned(GONE + 1, "", user)[1].clone() };
    sidecar
        .send(&[waiting, chat(GONE + 1, 2, "private"), span(GONE + 2, 1, "private", &[user])])
        .await;
    sidecar.send(&owned(GONE + 3, &"private ".repeat(5000), user)).await;
    let mut framework = owned(GONE + 4, "private", metadata);
    framework[1].attributes.push(attribute("openinference.span.kind", "AGENT"));
    sidecar.send(&[framework, owned(GONE, "private", user)].concat()).await;
    sidecar.send(&owned(KEPT, "Who is ada/1815?", ("user.id", "bob"))).await;
    sidecar.logs("is set aside").await;
    sidecar.home.out_has(3).await;

    let sidecar = sidecar.kill().start(&["--token", "right"]).await;
    let erase = ["erase", "--url", &sidecar.http, "--user", user.1, "--token"];
    let (code, said) = sidecar.home.run(&[&erase[..], &["wrong"]].concat()).await;
    assert!(code == 4 && said.contains("401"), "{said}");
    let answer = sidecar.home.run(&[&erase[..], &["right"]].concat()).await;
    assert_eq!(answer, (0, "traces erased: 5\n".into()));
    let gone = Vec::from_iter(GONE..GONE + 5);
    assert_no_byte(&sidecar.home, &gone, &["private"]);
    let sidecar = sidecar.stop().await.start(&[]).await;
    assert_eq!(listed(&sidecar).await, [hex(KEPT)]);
    assert_no_byte(&sidecar.home, &gone, &["private"]);
}

#[tokio::test]
async fn a_run_that_names_an_erased_conversation_only_at_its_end_goes_too_and_a_new_one_stays() {
    let (sidecar, conversation) = (Sidecar::start(&[]).await, ("gen_ai.conversation.id", "c-77"));
    let [call, root] = owned(1, "private", conversation);
    sidecar.send(&[call]).await;
    let log = LogRecord {
        event_name: "gen_ai.user.message".into(),
        time_unix_nano: root.start_time_unix_nano,
        body: text("private"),
        attributes: vec![attribute(conversation.0, conversation.1)],
        ..LogRecord::default()
    };
    let send_log = async || {
        let body = logs(std::slice::from_ref(&log)).encode_to_vec();
        sidecar.post("logs", PROTOBUF, body).send().await.unwrap()
    };
    send_log().await;
    let erase = |content_type| {
        let request = client::http().post(format!("{}/api/erase", sidecar.http));
        request.header("content-type", content_type).body(r#"{"conversations": ["c-77"]}"#).send()
    };
    assert_eq!(erase("text/plain").await.unwrap().status(), 415);
    assert_eq!(erase(JSON).await.unwrap().status(), 200);

    send_log().await;
    sidecar.send(&[root]).await;
    let is_gone = async || sidecar.home.holding("data", "private").is_empty().then_some(());
    eventually("the purge", is_gone).await;
    assert_no_byte(&sidecar.home, &[], &["c-77"]);
    // This run starts in the 22nd century.
    sidecar.send(&owned(50_000_000, "Hello again", conversation)).await;
    assert_eq!(sidecar.stop().await.out().len(), 1);
}

#[tokio::test]
async fn a_stopped_directory_of_version_1_can_be_erased_from() {
    let home = released_directory();
    let erase = ["erase", "--data", "data", "--trace", &hex(1)];
    assert!(!home.holding("data", "Question 1").is_empty());
    assert_eq!(home.run(&erase).await, (0, "traces erased: 1\n".into()));
    assert_no_byte(&home, &[], &["Question 1", &hex(1)]);

    let sidecar = home.start(&["--out", "out.jsonl"]).await;
    assert!(home.run(&erase).await.1.contains("locked"));
    assert_eq!(sidecar.stop().await.out()[0]["metadata"]["trace_id"], hex(2));
    assert_eq!(home.run(&["erase", "--data", "data", "--trace", "1"]).await.0, 2);
}

#[tokio::test]
async fn an_erasure_that_a_crash_cut_short_is_finished_at_the_next_start() {
    let (done, sidecar) = (Sidecar::start(&[]).await.stop().await, Sidecar::start(&[]).await);
    done.run(&["erase", "--data", "data", "--trace", &hex(GONE)]).await;
    sidecar.send(&[chat(GONE, 2, "private"), root(GONE)]).await;
    let home = sidecar.stop().await;
    // The tombstone, without the entry that says that the purge was finished.
    fs::write(home.path("data/erased"), &fs::read(done.path("data/erased")).unwrap()[..24])
        .unwrap();
    let _sidecar = home.start(&[]).await;
    eventually("the purge", async || home.holding("data", "private").is_empty().then_some(()))
        .await;
}

/// A question and its answer with no trace id, at this Unix time.
async fn send_turn(sidecar: &Sidecar, seconds: u64, text: &str) {
    let log = |(name, offset): (&str, u64)| LogRecord {
        event_name: name.into(),
        time_unix_nano: seconds * 1_000_000_000 + offset,
        body: crate::telemetry::text(text),
        ..LogRecord::default()
    };
    let body = logs(&[("gen_ai.user.message", 0), ("gen_ai.choice", 1)].map(log)).encode_to_vec();
    assert_eq!(sidecar.post("logs", PROTOBUF, body).send().await.unwrap().status(), 200);
}

#[tokio::test]
async fn erasing_a_trace_of_records_without_a_trace_id_does_not_silence_their_sender() {
    let backend = Backend::start().await;
    backend.answer(|_| 503);
    let sidecar = Sidecar::start(&["--forward", &backend.url, "--idle", "50ms"]).await;
    send_turn(&sidecar, 1000, "private").await;
    let id = sidecar.home.out_has(1).await[0]["metadata"]["trace_id"].as_str().unwrap().to_owned();
    assert_eq!(sidecar.home.run(&["erase", "--url", &sidecar.http, "--trace", &id]).await.0, 0);
    assert_no_byte(&sidecar.home, &[], &["private", &id]);

    // The same again, then a late turn, and one of the 22nd century.
    send_turn(&sidecar, 1000, "private").await;
    assert_no_byte(&sidecar.home, &[], &["private"]);
    send_turn(&sidecar, 2000, "private too").await;
    send_turn(&sidecar, 5_000_000_000, "A new question").await;
    assert!(sidecar.home.out_has(2).await[1].to_string().contains("A new question"));
    eventually("the purge", async || {
        sidecar.home.holding("data", "private").is_empty().then_some(())
    })
    .await;
}

#[tokio::test]
async fn the_turns_of_a_coding_agent_go_with_every_copy_of_their_records() {
    let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/agents/recordings");
    let mut with_content = 0;
    for recording in crate::process::files(&folder) {
        let backend = Backend::start().await;
        backend.answer(|_| 503);
        let flags = ["--forward", &backend.url, "--settle", "1h"];
        let sidecar = Sidecar::start(&flags).await;
        recordings::send(&sidecar, &recording, recordings::Protocol::Json).await;
        let home = sidecar.stop().await;
        let (sidecar, traces) = (home.start(&flags).await, crate::process::latest(home.out()));
        let mut erase = vec!["erase", "--url", &sidecar.http];
        erase.extend(traces.keys().flat_map(|id| ["--trace", id]));
        let rows = sidecar.get_json("/api/traces").await["traces"].take();
        let starts =
            rows.as_array().unwrap().iter().filter_map(|row| row["input"].as_str()?.get(..16));
        let words: Vec<_> =
            starts.filter(|it| !home.holding("data/queue-logs", it).is_empty()).collect();
        with_content += usize::from(!words.is_empty());

        assert_eq!(home.run(&erase).await.0, 0);
        assert_no_byte(&home, &[], &words);
        recordings::send(&sidecar, &recording, recordings::Protocol::Json).await;
        assert_no_byte(&home, &[], &words);
        let sidecar = sidecar.stop().await.start(&[]).await;
        assert_eq!(listed(&sidecar).await, [""; 0], "{recording:?}");
    }
    assert!(with_content >= 4);
}
