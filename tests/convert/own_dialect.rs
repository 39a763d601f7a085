//! `--mapping` and `explain`, on a convention that no table knows.

use super::*;

const MAPPING: &str = "examples/acme.toml";
const RUN: &str = "tests/fixtures/acme.jsonl";

fn explain(args: &[&str]) -> (i32, String) {
    let output = spanbridge().arg("explain").args(args).output().unwrap();
    (output.status.code().unwrap(), String::from_utf8(output.stdout).unwrap())
}

fn with_mapping(mapping: &str, input: &str) -> Run {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, mapping).unwrap();
    run(&["--mapping", file.path().to_str().unwrap()], input)
}

#[test]
fn without_a_mapping_the_likeliest_keys_are_listed() {
    let Run { code, stdout, stderr } = run(&[RUN], "");
    assert_eq!((code, stdout.len()), (0, 0));
    assert!(stderr.contains("likeliest unread keys: acme.question, acme.reply, "), "{stderr}");
    assert!(stderr.contains("`spanbridge explain`") && !stderr.contains("http.route"), "{stderr}");
}

#[test]
fn a_mapping_gives_keys_kinds_events_and_markers() {
    let converted = run(&[RUN, "--mapping", MAPPING, "--strict"], "");
    assert_eq!(converted.code, 0, "{}", converted.stderr);
    let trace: Trace = serde_json::from_slice(&converted.stdout).unwrap();
    assert_eq!(trace.last_user_text().unwrap(), "Is the shop open on Monday?");
    assert_eq!(trace.last_assistant_text().unwrap(), "Yes, from nine until six.");
    assert_eq!(trace.function_calls().next().unwrap().name, "hours");
    assert_eq!(trace.metadata.as_ref().unwrap().total_tokens, Some(63));
    assert_eq!(trace.extra("conversation_id"), Some(&json!("t-7")));
    assert_eq!(trace.spans()[0].span_type.as_deref(), Some("side_call"));
}

#[test]
fn a_mapping_outranks_the_built_in_dialects_and_leaves_them_in_force() {
    let mut span = chat(1, 0, "Open?");
    let attributes = span["attributes"].as_array_mut().unwrap();
    attributes.push(json!({"key": "acme.engine", "value": {"stringValue": "real"}}));
    let trace = &with_mapping("keys.request_model = 'acme.engine'", &request(&[span])).lines()[0];
    assert_eq!(trace["metadata"]["model"], "real");
    assert_eq!(trace["items"][0]["content"][0]["text"], "Open?");
}

#[test]
fn a_mappings_keys_reach_inside_objects_lists_and_json_text() {
    let mapping = r#"
        span_names.model = "ask"
        keys.input = "payload.said.0.words"
        keys.output = "payload.inner.got"
        keys.input_tokens = "bill.up.n"
    "#;
    let payload =
        json!({"said": [{"words": "Open?"}], "inner": json!({"got": "Yes."}).to_string()});
    let span = json!({
        "trace_id": "1", "span_id": "2", "name": "ask", "start_time": 1_800_000_000,
        "bill": {"up.n": 7}, "attributes": {"payload": payload.to_string()},
    });
    let trace: Trace =
        serde_json::from_slice(&with_mapping(mapping, &span.to_string()).stdout).unwrap();
    assert_eq!(
        [trace.last_user_text().unwrap(), trace.last_assistant_text().unwrap()],
        ["Open?", "Yes."]
    );
    assert_eq!(trace.metadata.unwrap().total_tokens, Some(7));
}

#[test]
fn a_mapping_reads_an_agent_that_writes_only_log_records() {
    let mapping = r#"
        [log]
        namespaces = "acme"
        keys.conversation = "chat"
        [[log.events]]
        names = "acme.typed"
        topic = "prompt"
        keys.prompt = "words"
        [[log.events]]
        names = "acme.billed"
        topic = "call"
        keys = { request_model = "engine", input_tokens = "up", output_tokens = "down", output_text = "words" }
    "#;
    let log = |second: u64, name: &str, pairs: &[(&str, &str)]| {
        let time = (1_700_000_000 + second) * 1_000_000_000;
        json!({"timeUnixNano": time.to_string(), "eventName": name, "attributes": attributes(pairs)})
    };
    let billed = [("chat", "c"), ("engine", "m"), ("up", "5"), ("down", "2"), ("words", "Yes.")];
    let logs = [
        log(0, "acme.typed", &[("chat", "c"), ("words", "Open?")]),
        log(1, "acme.billed", &billed),
    ];
    let input = json!({"resourceLogs": [{"scopeLogs": [{"logRecords": logs}]}]}).to_string();
    let trace: Trace = serde_json::from_slice(&with_mapping(mapping, &input).stdout).unwrap();
    assert_eq!(trace.last_user_text().unwrap(), "Open?");
    assert_eq!(trace.last_assistant_text().unwrap(), "Yes.");
    assert_eq!(trace.metadata.unwrap().total_tokens, Some(7));
    assert!(run(&[], input).stderr.contains("likeliest unread keys: chat, "));
}

#[test]
fn a_mistake_in_a_mapping_has_its_line_and_cause() {
    for (mapping, expected) in [
        (
            "[keys]\ninput = 'a'\nanswer = 'b'",
            "line 3: unknown name `answer`, expected one of `kind`",
        ),
        ("\n[kynds]", "line 2: unknown name `kynds`"),
        ("[keys]\ninput = 7", "line 2: invalid type: integer `7`, expected a string or a list"),
        ("[keys]\ninput = 'a'\n\noutput = ['a']", "line 4: `a` is given two meanings"),
        ("keys.input_tokens = 'a.'", "line 1: `a.`: only messages"),
        ("keys.input = 'a.*'", "line 1: `a.*`: keys are not patterns"),
        ("retellings = ['']", "line 1: a string is empty"),
        ("[[markers]]\nrole = 'side_call'\nkey = 'k'", "line 1: missing field `values`"),
        ("version = 2\nnovelty = 1", "line 1: this release reads version 1"),
        ("[keys]\ninput = 'a", "line 2: "),
    ] {
        let Run { code, stderr, .. } = with_mapping(mapping, "");
        assert!(code == 2 && stderr.contains(&format!(": {expected}")), "{mapping}: {stderr}");
    }
    assert!(run(&["--mapping", "absent.toml"], "").stderr.starts_with("error: absent.toml: "));
}

#[test]
fn the_manual_shows_the_example_and_names_every_field() {
    let manual = std::fs::read_to_string("docs/dialects.md").unwrap();
    assert!(manual.contains(&std::fs::read_to_string(MAPPING).unwrap()));
    for mapping in [
        "keys.x = 'a'",
        "kinds.x = 'a'",
        "events.x = 'a'",
        "x = 1",
        "log.x = 1",
        "log.events = [{topic = 'x'}]",
    ] {
        let message = with_mapping(mapping, "").stderr;
        let names: Vec<_> = message.split('`').skip(3).step_by(2).collect();
        assert!(names.len() > 5, "{message}");
        names.iter().for_each(|name| assert!(manual.contains(&format!("`{name}`")), "{name}"));
    }
}

#[test]
fn explain_tells_what_was_read_and_what_was_not() {
    let (code, before) = explain(&[RUN]);
    assert!(code == 0 && before.contains("skipped, as no span was read as GenAI work"), "{before}");
    assert!(before.contains("acme.question = Is the shop open on Monday?"), "{before}");

    let (_, after) = explain(&[RUN, "--mapping", MAPPING]);
    for expected in [
        "read as  model: the mapping lists its kind",
        "read as  tool: a table lists its name",
        "input_tokens ← acme.billed.in = 20",
        "went to  the call of `hours`",
        ", in the main conversation",
        ", in the side_call span",
        "unread   http.route = /chat",
        "event    \"acme.billing\": more attributes of the span",
    ] {
        assert!(after.contains(expected), "{expected}\n{after}");
    }
}

#[test]
fn explain_shows_stray_logs_and_keeps_text_from_forging_lines() {
    let pairs = [("note", "a\n  went to \x1b[31m ann@example.com")];
    let log = json!({"eventName": "app.start", "attributes": attributes(&pairs)});
    let file = tempfile::NamedTempFile::new().unwrap();
    let input = json!({"resourceLogs": [{"scopeLogs": [{"logRecords": [log]}]}]});
    std::fs::write(&file, format!("{input}\n{{\"resourceSpans\": [")).unwrap();
    let (code, page) = explain(&[file.path().to_str().unwrap(), "--redact", "email"]);
    assert!(code == 1 && page.starts_with("log records outside any trace"), "{page}");
    assert!(page.contains(r"note = a\n  went to \u{1b}[31m ") && !page.contains("ann@"), "{page}");
}
