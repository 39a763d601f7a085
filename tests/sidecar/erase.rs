//! Erasing leaves no byte, takes nothing else, and lasts.

use std::fs;
use std::os::unix::fs::{MetadataExt, chown};

use opentelemetry_proto::tonic::logs::v1::LogRecord;
use opentelemetry_proto::tonic::resource::v1::Resource;
use prost::Message;
use serde_json::json;

use crate::backend::Backend;
use crate::client::{self, JSON, PROTOBUF};
use crate::process::{Home, Sidecar, eventually, files};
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
    for recording in files(&folder) {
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

async fn erase(sidecar: &Sidecar, selection: serde_json::Value) -> u64 {
    let request = client::http().post(format!("{}/api/erase", sidecar.http));
    let request = request.header("content-type", JSON).body(selection.to_string());
    client::json(request.send().await.unwrap()).await["erased"].as_u64().unwrap()
}

/// An event of a coding agent's session, so many seconds into it.
fn event(second: u64, name: &str, attributes: &[(&str, &str)]) -> LogRecord {
    let common = [("session.id", "s-1"), ("event.name", name)];
    LogRecord {
        time_unix_nano: root(1).start_time_unix_nano + second * 1_000_000_000,
        attributes: common.iter().chain(attributes).map(|(key, it)| attribute(key, it)).collect(),
        ..LogRecord::default()
    }
}

fn prompt(second: u64, id: &str, text: &str) -> LogRecord {
    event(
        second,
        "gemini_cli.user_prompt",
        &[("prompt_id", id), ("prompt", text), ("prompt_length", "9")],
    )
}

fn response(second: u64, id: &str, text: &str) -> LogRecord {
    let attributes = [("prompt_id", id), ("model", "small"), ("response_text", text)];
    event(second, "gemini_cli.api_response", &attributes)
}

async fn send_events(sidecar: &Sidecar, command_line: &str, events: &[LogRecord]) {
    let (mut request, attributes) =
        (logs(events), vec![attribute("process.command", command_line)]);
    request.resource_logs[0].resource = Some(Resource { attributes, ..Resource::default() });
    let response = sidecar.post("logs", PROTOBUF, request.encode_to_vec()).send().await.unwrap();
    assert_eq!(response.status(), 200);
}

#[tokio::test]
async fn a_turn_that_waits_for_its_trace_goes_whole_and_the_counts_add_up() {
    let backend = Backend::start().await;
    backend.answer(|_| 503);
    let sidecar = Sidecar::start(&["--settle", "1h", "--forward", &backend.url]).await;
    let mut question = prompt(1, "p1", "private");
    question.attributes.push(attribute("user.id", "ada"));
    let other = [prompt(3, "p2", "public"), response(4, "p2", "public")];
    send_events(&sidecar, "", &[&[question, response(2, "p1", "private")], &other[..]].concat())
        .await;
    assert_eq!(sidecar.metric("logs_received_total").await, 4);
    assert_eq!(sidecar.metric("logs_waiting").await, 4);

    assert_eq!(erase(&sidecar, json!({"users": ["ada"]})).await, 1);
    assert_no_byte(&sidecar.home, &[], &["private"]);
    sidecar
        .logs("traces erased: 1; ids given of traces: 0, of conversations: 0, of users: 1")
        .await;
    assert!(!sidecar.log().contains("ada"));
    let [kept] = &sidecar.stop().await.out()[..] else { panic!("not one Trace") };
    assert!(kept.to_string().contains("public"));
}

#[tokio::test]
async fn a_waiting_turn_goes_whole_though_a_crash_came_before_it_was_found() {
    let done = Sidecar::start(&[]).await.stop().await;
    done.run(&["erase", "--data", "data", "--user", "ada"]).await;
    let sidecar = Sidecar::start(&["--settle", "1h"]).await;
    let mut question = prompt(1, "p1", "private");
    question.attributes.push(attribute("user.id", "ada"));
    send_events(&sidecar, "", &[response(2, "p1", "private")]).await;
    send_events(&sidecar, "", &[question]).await;
    let home = sidecar.kill();
    // Only the user's tombstone.
    fs::write(home.path("data/erased"), &fs::read(done.path("data/erased")).unwrap()[..24])
        .unwrap();
    let _sidecar = home.start(&["--settle", "1h"]).await;
    eventually("the purge", async || home.holding("data", "private").is_empty().then_some(()))
        .await;
}

#[tokio::test]
async fn a_prompt_in_the_resource_of_start_up_records_goes_with_its_turn() {
    let sidecar = Sidecar::start(&[]).await;
    let events = [
        event(0, "gemini_cli.config", &[]),
        prompt(1, "p1", "private"),
        response(2, "p1", "Done."),
    ];
    send_events(&sidecar, "gemini -p private", &events).await;
    let id = sidecar.home.out_has(1).await[0]["metadata"]["trace_id"].take();
    assert_eq!(erase(&sidecar, json!({"traces": [id]})).await, 1);
    assert_no_byte(&sidecar.home, &[], &["private"]);
}

#[tokio::test]
async fn the_rest_of_an_erased_turn_is_dropped_as_it_comes_and_needs_no_purge() {
    let backend = Backend::start().await;
    let sidecar = Sidecar::start(&["--forward", &backend.url]).await;
    send_events(&sidecar, "", &[prompt(1, "p1", "Oops"), response(2, "p1", "One")]).await;
    let id = sidecar.home.out_has(1).await[0]["metadata"]["trace_id"].take();
    erase(&sidecar, json!({"traces": [id]})).await;
    let tombstones = fs::read(sidecar.home.path("data/erased")).unwrap();

    let next = [response(3, "p1", "private"), prompt(4, "p2", "Again"), response(5, "p2", "Two")];
    send_events(&sidecar, "", &next).await;
    assert_no_byte(&sidecar.home, &[], &["private"]);
    sidecar.settled().await;
    for (name, count) in [("received", 5), ("written", 4), ("dropped", 1), ("waiting", 0)] {
        assert_eq!(sidecar.metric(&format!("logs_{name}")).await, count, "{name}");
    }
    let home = sidecar.stop().await;
    assert_eq!(fs::read(home.path("data/erased")).unwrap(), tombstones);
    assert!(!backend.has(1).await.iter().any(|request| request.holds("private")));
}

#[tokio::test]
async fn redacted_people_stay_apart_and_are_erased_by_their_own_ids() {
    for flag in ["--redact=email", "--no-content"] {
        let sidecar = Sidecar::start(&[flag]).await;
        let people = ["ada@example.com", "bob@example.com", "eve@example.com"];
        for (id, person) in (GONE..).zip(people) {
            sidecar.send(&owned(id, "Hello", ("mlflow.trace.session", person))).await;
        }
        sidecar.settled().await;
        assert_no_byte(&sidecar.home, &[], &people);
        assert_eq!(sidecar.get_json("/api/traces?group_by=conversation").await["total"], 3);
        assert_eq!(erase(&sidecar, json!({"conversations": [people[0]]})).await, 1);
        sidecar.send(&owned(1, "A late run", ("mlflow.trace.session", people[0]))).await;
        sidecar.settled().await;
        assert_eq!(listed(&sidecar).await, [hex(GONE + 2), hex(GONE + 1)]);
    }
}

#[tokio::test]
async fn a_poll_for_changes_returns_with_an_erasure() {
    let sidecar = Sidecar::start(&[]).await;
    sidecar.send(&run(1)).await;
    let sidecar = sidecar.stop().await.start(&[]).await;
    let before = sidecar.get_json("/api/traces").await["version"].take();
    let (path, selection) = (format!("/api/changes?after={before}"), json!({"traces": [hex(1)]}));
    // Well before the poll would end by itself.
    let poll = tokio::time::timeout(std::time::Duration::from_secs(20), sidecar.get_json(&path));
    let (change, _) = tokio::join!(poll, erase(&sidecar, selection));
    assert_ne!(change.unwrap()["version"], before);
}

#[tokio::test]
async fn erasing_a_stopped_directory_repeats_no_delivery_and_keeps_its_owner() {
    let backend = Backend::start().await;
    let sidecar = Sidecar::start(&["--forward", &backend.url]).await;
    sidecar.send(&[run(1), run(2)].concat()).await;
    let home = sidecar.stop().await;
    // This fails unless the tests run as root, and then the owner stays the same anyway.
    files(&home.path("data")).iter().for_each(|file| drop(chown(file, Some(65532), None)));
    let owner = |file: &std::path::PathBuf| file.metadata().unwrap().uid();
    let before = owner(&home.path("data/version"));

    assert_eq!(home.run(&["erase", "--data", "data", "--trace", &hex(1)]).await.0, 0);
    assert!(files(&home.path("data")).iter().all(|file| owner(file) == before));
    home.start(&["--forward", &backend.url]).await.stop().await;
    assert_eq!(backend.has(1).await.len(), 1);
}
