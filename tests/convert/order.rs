//! How records find their trace, and the order of the output.

use super::*;

fn log(resource: &str, name: &str, second: u64, pairs: &[(&str, &str)], content: &str) -> String {
    let record = json!({
        "eventName": name, "timeUnixNano": (1_700_000_000 + second) * 1_000_000_000,
        "attributes": attributes(pairs),
        "body": {"kvlistValue": {"values": attributes(&[("content", content)])}},
    });
    let resource = json!({"attributes": attributes(&[("service.name", resource)])});
    let group = json!({"resource": resource, "scopeLogs": [{"logRecords": [record]}]});
    format!("{}\n", json!({"resourceLogs": [group]}))
}

#[test]
fn traces_are_ordered_by_start_and_then_by_id() {
    let input = request(&[chat(1, 9, "last"), chat(3, 0, "second"), chat(2, 0, "first")]);
    assert_eq!(questions(&traces(input)), ["first", "second", "last"]);
}

#[test]
fn order_batching_and_duplicates_change_no_byte() {
    let names = ["pydantic-ai-delegate", "otel-openai-delegate", "otel-openai-v2-failure"];
    let read = |name| std::fs::read_to_string(format!("tests/fixtures/{name}.otlp.jsonl")).unwrap();
    let original = names.map(read).concat();
    let signals =
        [["resourceSpans", "scopeSpans", "spans"], ["resourceLogs", "scopeLogs", "logRecords"]];
    let list = |value: &Value, key: &str| value[key].as_array().cloned().unwrap_or_default();
    let mut records = Vec::new();
    for document in original.lines().map(|line| line.parse::<Value>().unwrap()) {
        for [groups, scopes, leaves] in signals {
            for group in list(&document, groups) {
                for scope in list(&group, scopes) {
                    records.extend(list(&scope, leaves).into_iter().map(|leaf| {
                        let scope = json!({"scope": scope["scope"], leaves: [leaf]});
                        (groups, json!({"resource": group["resource"], scopes: [scope]}))
                    }));
                }
            }
        }
    }
    let expected = serde_json::to_string(&traces(&original)).unwrap();
    for seed in 0..10 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut shuffled: Vec<_> = records.iter().flat_map(|r| vec![r; rng.usize(1..3)]).collect();
        rng.shuffle(&mut shuffled);
        let batch = |records: &[&(&str, Value)]| {
            let of = |key| records.iter().filter(|r| r.0 == key).map(|r| &r.1).collect::<Vec<_>>();
            json!({"resourceSpans": of("resourceSpans"), "resourceLogs": of("resourceLogs")})
        };
        let lines =
            shuffled.chunks(rng.usize(1..9)).map(|records| batch(records).to_string() + "\n");
        let found = serde_json::to_string(&traces(lines.collect::<String>())).unwrap();
        assert!(found == expected, "seed {seed}");
    }
}

#[test]
fn spans_far_apart_join_through_the_temporary_file() {
    let padding = "words ".repeat(2000);
    let filler: String = (2..200).map(|trace| request(&[chat(trace, trace, &padding)])).collect();
    let (first, last) = (request(&[chat(1, 0, "First")]), request(&[chat(1, 900, "Last")]));
    let apart = [&*first, &filler, &last].concat();
    let converter = Converter::new().with_memory_budget(1 << 20);
    let found = converter.with_reader("input", apart.as_bytes()).collect().unwrap();
    assert_eq!(found[0], traces(first + &last)[0]);
    assert_eq!(found[1..], traces(filler));
}

#[test]
fn a_log_without_a_trace_id_joins_the_call_whose_response_it_names() {
    let id = ("gen_ai.response.id", "reply-1");
    let call = |trace, start| span(trace, start, &[("gen_ai.operation.name", "chat"), id]);
    let message = |second, text| log("shop", "gen_ai.user.message", second, &[id], text);
    let input =
        message(50, "Later") + &request(&[call(1, 0), call(2, 50)]) + &message(0, "Earlier");
    assert_eq!(questions(&traces(input)), ["Earlier", "Later"]);
}

#[test]
fn other_logs_without_a_trace_id_group_by_resource_and_conversation() {
    let message = |resource, second, conversation, text| {
        log(
            resource,
            "gen_ai.user.message",
            second,
            &[("gen_ai.conversation.id", conversation)],
            text,
        )
    };
    let input = [
        message("shop", 0, "a", "One"),
        message("shop", 1, "b", "Two"),
        message("bank", 2, "a", "Three"),
        message("shop", 3, "a", "Four"),
        log("shop", "", 4, &[], "Cache warmed"),
    ];
    let (found, report) = traces_and_report(input.concat());
    assert_eq!(questions(&found), ["Four", "Two", "Three"]);
    assert_eq!(report.skipped_logs, 1);
}

#[test]
fn a_trace_too_large_to_hold_as_it_came_keeps_every_history_whole() {
    let text = |number: u64| format!("{number}: {}", "é東\"".repeat(500 + number as usize));
    let message = |number| {
        let role = if number % 2 == 0 { "user" } else { "assistant" };
        json!({"role": role, "parts": [{"type": "text", "content": text(number)}]})
    };
    let call = |turn: u64| {
        let input = Value::from_iter((0..=2 * turn).map(message)).to_string();
        let output = json!([message(2 * turn + 1)]).to_string();
        let (operation, sent) = ("gen_ai.operation.name", "gen_ai.input.messages");
        let pairs = [(operation, "chat"), (sent, &input), ("gen_ai.output.messages", &output)];
        request(&[span(1, 2 * turn, &pairs)])
    };
    let input: String = (0..40).map(call).collect();
    assert!(input.len() > 5 << 20);
    let [trace] = &traces(&input)[..] else { panic!("not one Trace") };
    let calls = trace.events().iter().filter_map(|event| match &event.kind {
        spanbridge::trace::EventKind::ModelCall(call) => Some(call),
        _ => None,
    });
    let sent = calls.map(|call| {
        Vec::from_iter(call.input_context.iter().map(|item| item.as_message().unwrap().text()))
    });
    assert!(sent.eq((0..40).map(|turn| Vec::from_iter((0..=2 * turn).map(text)))));
    assert!(run(&[], &input).lines() == [json!(trace)]);
}
