//! What a backend sees in exported spans.

use std::collections::HashSet;

use fastrand::Rng;
use serde_json::{Value, json};

use crate::generate::{Generator, message};
use crate::support::{
    Span, convert, export, import, lines, list, named, recording, run, spans_in, trip,
};

/// The spans as an indented list of names.
fn outline(spans: &[Span], parent: &str, depth: usize) -> Vec<String> {
    let mut children: Vec<_> =
        spans.iter().filter(|it| it.field("parentSpanId") == parent).collect();
    children.sort_by_key(|span| span.times());
    let with_descendants = |span: &Span| {
        let line = "  ".repeat(depth) + span.field("name");
        [vec![line], outline(spans, span.field("spanId"), depth + 1)].concat()
    };
    children.into_iter().flat_map(with_descendants).collect()
}

fn without_our_attributes(mut spans: Vec<Span>) -> Vec<Value> {
    spans.iter_mut().for_each(|span| drop(span.strip()));
    import(&spans)
}

/// What was said and called, and the tokens, without ids and times.
fn story(trace: &Value) -> Vec<Value> {
    let step = |event: &Value| match event["type"].as_str()? {
        "message_event" => {
            let item = &event["item"];
            Some(json!([event.get("span_id").is_some(), item["role"], item["content"][0]["text"]]))
        }
        "function_call_event" => {
            Some(json!([event["call_id"], event["function"], event["result"], event["status"]]))
        }
        "model_call_event" => Some(json!([event["model"], event["usage"]])),
        _ => None,
    };
    list(&trace["events"]).iter().filter_map(step).collect()
}

#[test]
fn a_sub_agent_nests_under_the_tool_call_that_ran_it() {
    let expected = [
        "invoke_agent planner",
        "  chat gpt-5",
        "  execute_tool ask_researcher",
        "    invoke_agent researcher",
        "      chat gpt-5-mini",
        "  chat gpt-5",
        "  execute_tool book_hotel",
        "  chat gpt-5",
    ];
    assert_eq!(outline(&export(&lines(&[trip()])), "", 0), expected);
}

#[test]
fn a_model_call_is_a_client_span_with_its_usage_and_messages() {
    let spans = export(&lines(&[trip()]));
    let chat = named(&spans, "chat gpt-5");
    assert_eq!(chat.json["kind"], 3);
    assert_eq!(chat.times(), [1_772_359_200_000_000_000, 1_772_359_201_500_000_000]);
    assert_eq!(chat.json["status"]["code"].as_u64().unwrap_or(0), 0);
    for (key, value) in [
        ("provider.name", json!("openai")),
        ("request.model", json!("gpt-5")),
        ("request.temperature", json!(0.2)),
        ("conversation.id", json!("chat-7")),
        ("usage.input_tokens", json!("120")),
        ("usage.output_tokens", json!("30")),
        ("usage.cache_read.input_tokens", json!("100")),
    ] {
        assert_eq!(chat.attribute(&format!("gen_ai.{key}")), Some(&value), "{key}");
    }
    let image = json!({"type": "blob", "modality": "image", "mime_type": "image/png", "content": "iVBORw0KGgo=", "detail": "low"});
    let input = json!([
        {"role": "system", "parts": [{"type": "text", "content": "You plan trips."}]},
        {"role": "user", "parts": [{"type": "text", "content": "Book me a room near this lake."}, image]},
    ]);
    assert_eq!(chat.parsed("gen_ai.input.messages"), input);
    let parts = json!([
        {"type": "reasoning", "content": "First find the lake."},
        {"type": "tool_call", "id": "call_1", "name": "ask_researcher", "arguments": {"question": "Which lake?"}},
    ]);
    let output = json!([{"role": "assistant", "parts": parts, "finish_reason": "tool_call"}]);
    assert_eq!(chat.parsed("gen_ai.output.messages"), output);
}

#[test]
fn an_agent_shows_its_question_answer_and_events_but_no_tokens() {
    let spans = export(&lines(&[trip()]));
    let agent = named(&spans, "invoke_agent planner");
    assert!(agent.text("gen_ai.input.messages").contains("Book me a room"));
    assert!(agent.text("gen_ai.output.messages").contains("Spiez is full"));
    assert_eq!(agent.text("output.value"), "Spiez is full, sorry.");
    assert_eq!(agent.attribute("gen_ai.usage.input_tokens"), None);
    assert_eq!(agent.attribute("spanbridge.synthetic"), None);
    let events: Vec<_> = list(&agent.json["events"]).iter().map(|event| &event["name"]).collect();
    assert_eq!(events, ["exception", "feedback"]);
}

#[test]
fn a_failed_tool_has_an_error_status_and_type() {
    let spans = export(&lines(&[trip()]));
    let tool = named(&spans, "execute_tool book_hotel");
    assert_eq!(tool.json["status"], json!({"code": 2, "message": "no rooms left"}));
    assert_eq!(tool.text("error.type"), "_OTHER");
    assert_eq!(tool.text("gen_ai.tool.call.id"), "call_2");
    assert_eq!(tool.text("gen_ai.tool.call.arguments"), r#"{"town":"Spiez"}"#);
}

#[test]
fn the_parts_of_usage_have_their_current_names_and_are_read_from_them() {
    let given = json!({
        "gen_ai.operation.name": "chat", "gen_ai.request.model": "m", "gen_ai.prompt.version": "3",
        "gen_ai.usage.input_tokens": 100, "gen_ai.usage.output_tokens": 20,
        "gen_ai.usage.cache_write.input_tokens": 40, "gen_ai.usage.cache_write.1h.input_tokens": 40,
        "gen_ai.usage.audio.input_tokens": 30, "gen_ai.usage.audio.cache_read.input_tokens": 5,
    });
    let input = lines(&[
        json!({"trace_id": "1", "span_id": "2", "name": "chat", "start_time": 1_800_000_000, "attributes": given}),
    ]);
    let spans = export(&input);
    let keys = given.as_object().unwrap().keys().map(String::as_str);
    for key in keys.chain(["gen_ai.usage.cache_creation.input_tokens"]) {
        assert!(named(&spans, "chat m").attribute(key).is_some(), "{key}");
    }
    let details = |traces: Vec<Value>| traces[0]["events"][0]["metadata"]["token_details"].clone();
    let expected = json!({"cache_write_1h": 40, "audio_input": 30, "cached_audio": 5});
    assert_eq!(details(without_our_attributes(spans)), expected);
    let without_content = run(&["convert", "--no-content"], &input);
    assert_eq!(details(convert(&without_content)), expected);
}

#[test]
fn our_attributes_repeat_no_content() {
    let inputs =
        [lines(&[trip()]), recording("pydantic-ai-delegate"), recording("otel-openai-delegate")];
    for mut spans in inputs.map(|input| export(&input)) {
        let texts: Vec<_> = story(&import(&spans)[0]).iter().map(|step| step[2].clone()).collect();
        let ours = Value::from_iter(spans.iter_mut().flat_map(Span::strip)).to_string();
        for text in texts.iter().filter_map(Value::as_str) {
            assert!(!ours.contains(text), "{text:?} is in {ours}");
        }
    }
}

#[test]
fn without_our_attributes_the_spans_tell_the_same_story() {
    let names = ["otel-openai-delegate", "otel-openai-v2-failure", "pydantic-ai-delegate"];
    for input in names.map(recording).into_iter().chain([lines(&[trip()])]) {
        let spans = export(&input);
        assert_eq!(story(&without_our_attributes(spans.clone())[0]), story(&import(&spans)[0]));
    }
}

#[test]
fn so_they_do_where_frames_and_guesses_chose_the_conversation() {
    let patterns = [
        "batch-langchain-openinference",
        "evaluator-loop-google-adk",
        "judge-langgraph-langsmith",
        "pipeline-google-adk",
        "plain-chain-unstated-otel-openai",
        "plain-postprocessed-langfuse",
        "rag-langchain-openinference",
        "react-text-langchain-openinference",
        "structured-retry-pydantic-ai",
        "supervisor-strands",
        "title-pydantic-ai",
    ];
    for name in patterns {
        let spans =
            export(&std::fs::read(format!("tests/mapping/patterns/{name}.otlp.jsonl")).unwrap());
        let stories = |traces: Vec<Value>| Vec::from_iter(traces.iter().map(story));
        assert_eq!(
            stories(without_our_attributes(spans.clone())),
            stories(import(&spans)),
            "{name}"
        );
    }
}

#[test]
fn an_agents_answer_is_not_that_of_a_side_call_after_it() {
    let input =
        std::fs::read("tests/mapping/patterns/judge-langgraph-langsmith.otlp.jsonl").unwrap();
    let (trace, spans) = (convert(&input).remove(0), export(&input));
    let last_call = list(&trace["events"]).iter().rfind(|it| it["type"] == "model_call_event");
    assert!(last_call.unwrap().get("span_id").is_some());
    let agent = spans.iter().find(|span| span.field("name").starts_with("invoke_agent")).unwrap();
    let answer = &list(&trace["items"]).last().unwrap()["content"][0]["text"];
    assert_eq!(&agent.parsed("gen_ai.output.messages")[0]["parts"][0]["content"], answer);
}

#[test]
fn the_story_survives_what_other_programs_leave_out() {
    type Edit = fn(&mut Vec<Value>);
    fn forget(events: &mut [Value], keys: &[&str]) {
        for event in events.iter_mut().filter_map(Value::as_object_mut) {
            event.retain(|key, _| !keys.contains(&&**key));
        }
    }
    let edits: [(&str, Edit); 6] = [
        ("times", |events| forget(events, &["timestamp", "total_time", "working_time"])),
        ("durations", |events| forget(events, &["total_time", "working_time"])),
        ("distinct times", |events| {
            forget(events, &["total_time", "working_time"]);
            events.iter_mut().for_each(|event| event["timestamp"] = "2026-03-01T10:00:00Z".into());
        }),
        ("links", |events| forget(events, &["model_call_id"])),
        ("model calls", |events| events.retain(|event| event["type"] != "model_call_event")),
        ("contexts", |events| {
            for call in events.iter_mut().filter(|event| event["type"] == "model_call_event") {
                (call["input_context"], call["output_items"]) = (json!([]), json!([]));
            }
        }),
    ];
    for (missing, edit) in edits {
        let mut trace = trip();
        edit(trace["events"].as_array_mut().unwrap());
        let converted = without_our_attributes(export(&lines(&[trace.clone()])));
        assert_eq!(story(&converted[0]), story(&trace), "without {missing}");
    }
}

#[test]
fn a_tool_call_that_never_ran_or_ran_in_an_earlier_turn_gets_no_span() {
    let call =
        |id| json!({"type": "function_call", "call_id": id, "name": "look", "arguments": "{}"});
    let event = |id, result, status| {
        json!({"type": "function_call_event", "call_id": id, "function": "look", "arguments": "{}",
            "result": result, "status": status})
    };
    let context =
        json!([call("old"), {"type": "function_call_output", "call_id": "old", "output": "seen"}]);
    let events = json!([
        event("old", "seen", "completed"),
        {"type": "model_call_event", "model": "m", "input_context": context, "output_items": [call("new")]},
        event("new", "", "in_progress"),
    ]);
    let trace = lines(&[json!({"items": [], "events": events})]);
    let spans = export(&trace);
    assert_eq!(outline(&spans, "", 0), ["invoke_agent", "  chat m"]);
    assert_eq!(import(&spans), convert(&trace));
    assert_eq!(story(&without_our_attributes(spans)[0]), story(&convert(&trace)[0]));
}

#[test]
fn spans_that_a_plain_client_lacks_are_added_below_its_own_root() {
    let spans = export(&recording("otel-openai-delegate"));
    let expected = [
        "POST /chat",
        "  invoke_agent",
        "    chat gpt-4o-mini",
        "    execute_tool ask_researcher",
        "      invoke_agent ask_researcher",
        "        chat gpt-4o-mini",
        "        execute_tool get_weather",
        "        chat gpt-4o-mini",
        "    chat gpt-4o-mini",
    ];
    assert_eq!(outline(&spans, "", 0), expected);
    let added = spans.iter().filter(|span| span.attribute("spanbridge.synthetic").is_some());
    assert_eq!(added.count(), 4);
}

#[test]
fn a_dialects_attributes_are_kept_where_they_cannot_be_read_twice() {
    let spans = export(&recording("pydantic-ai-delegate"));
    let agent = named(&spans, "invoke_agent travel_agent");
    assert_eq!(agent.text("logfire.msg"), "travel_agent run");
    assert_eq!(agent.text("original.gen_ai.aggregated_usage.input_tokens"), "2429");
    assert_eq!(agent.attribute("gen_ai.aggregated_usage.input_tokens"), None);
}

/// Messages in order, then calls and results in order.
fn conversation(items: &[Value]) -> Vec<Value> {
    let of = |kind| items.iter().filter(move |item| item["type"] == kind);
    let items = of("message").chain(of("function_call")).chain(of("function_call_output"));
    items
        .map(|it| json!([it["role"], it["content"][0]["text"], it["call_id"], it["output"]]))
        .collect()
}

#[test]
fn items_alone_give_synthetic_spans_with_no_invented_model_or_usage() {
    let mut generator = Generator(Rng::with_seed(5));
    let trace = |at| json!({"items": generator.conversation(), "metadata": {"trace_id": format!("{at:032x}")}});
    let traces: Vec<_> = (1..=60_u8).map(trace).collect();
    let spans = export(&lines(&traces));
    for span in &spans {
        assert_eq!(span.attribute("spanbridge.synthetic"), Some(&json!(true)));
        let keys = span.json["attributes"].to_string();
        assert!(!keys.contains("gen_ai.usage") && !keys.contains("gen_ai.request.model"), "{keys}");
    }
    let mut converted = without_our_attributes(spans);
    converted.sort_by_key(|trace| trace["metadata"]["trace_id"].to_string());
    assert_eq!(converted.len(), traces.len());
    for (converted, trace) in converted.iter().zip(&traces) {
        assert_eq!(conversation(list(&converted["items"])), conversation(list(&trace["items"])));
    }
}

#[test]
fn a_long_conversation_of_items_alone_does_not_grow_with_its_square() {
    let turn = |at| {
        ["user", "assistant"].map(|role| message(role, &format!("{role} {at} {}", "x".repeat(500))))
    };
    let items: Vec<_> = (0..300).flat_map(turn).collect();
    let input = lines(&[json!({"items": items})]);
    let otlp = run(&["convert", "--to", "otlp-json"], &input);
    assert!(otlp.len() < 3 * input.len());
    let converted = without_our_attributes(spans_in(&otlp));
    assert_eq!(conversation(list(&converted[0]["items"])), conversation(&items));
}

#[test]
fn a_recording_keeps_its_ids_times_and_resource() {
    for name in ["otel-openai-delegate", "pydantic-ai-delegate"] {
        let spans = export(&recording(name));
        for source in spans_in(&recording(name)) {
            let span =
                spans.iter().find(|it| it.field("spanId") == source.field("spanId")).unwrap();
            assert_eq!(span.field("traceId"), source.field("traceId"));
            assert_eq!(span.times(), source.times());
            let resource = |span: &Span| -> HashSet<Value> {
                list(&span.resource["attributes"]).iter().cloned().collect()
            };
            assert_eq!(resource(span), resource(&source));
        }
    }
}

#[test]
fn any_trace_gives_the_same_well_formed_spans_every_time() {
    let mut generator = Generator(Rng::with_seed(4));
    let input = lines(&(0..120).map(|tag| generator.wild(tag)).collect::<Vec<_>>());
    let spans = export(&input);
    assert!(spans == export(&input));
    for trace in spans.chunk_by(|a, b| a.field("traceId") == b.field("traceId")) {
        let ids: HashSet<_> = trace.iter().map(|span| span.field("spanId")).collect();
        let parents = trace.iter().map(|span| span.field("parentSpanId"));
        let outside: HashSet<_> = parents.filter(|id| !ids.contains(id)).collect();
        let reached: usize = outside.iter().map(|root| outline(trace, root, 0).len()).sum();
        assert_eq!((ids.len(), reached), (trace.len(), trace.len()), "unique ids, no cycle");
        for span in trace {
            let [start, end] = span.times();
            assert!(0 < start && start <= end);
            let attributes = list(&span.json["attributes"]);
            let keys: HashSet<_> = attributes.iter().map(|entry| &entry["key"]).collect();
            assert_eq!(keys.len(), attributes.len(), "{attributes:?}");
        }
    }
}

#[test]
fn no_content_keeps_the_calls_and_tokens_and_nothing_that_was_said() {
    let otlp = run(&["convert", "--to", "otlp-json", "--no-content"], &lines(&[trip()]));
    let text = String::from_utf8_lossy(&otlp);
    for secret in ["trips", "lake", "Lake", "Spiez", "rooms", "iVBOR", "degraded", ".messages"] {
        assert!(!text.contains(secret), "{secret} is in {text}");
    }
    let spans = spans_in(&otlp);
    assert_eq!(outline(&spans, "", 0), outline(&export(&lines(&[trip()])), "", 0));
    assert_eq!(import(&spans)[0]["metadata"]["total_tokens"], 509);
}
