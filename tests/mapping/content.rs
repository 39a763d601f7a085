//! Content that is missing, cut off, flattened or badly serialised.

use serde_json::json;
use spanbridge::convert::Converter;

use crate::support::*;

#[test]
fn content_switched_off_says_how_to_switch_it_on() {
    let advice = |record| diagnostic(&convert(&[record]), "content_not_captured").unwrap();
    assert!(advice(bare_chat(1)).contains("OTEL_INSTRUMENTATION_GENAI_CAPTURE_MESSAGE_CONTENT"));
    assert!(
        advice(bare_chat(1).with(json!({"traceloop.workflow.name": "w"})))
            .contains("TRACELOOP_TRACE_CONTENT")
    );
    let hidden = json!({"openinference.span.kind": "LLM", "input.value": "__REDACTED__", "output.value": "__REDACTED__"});
    assert!(advice(span(1, "llm").with(hidden)).contains("OPENINFERENCE_HIDE_INPUTS"));
}

#[test]
fn a_span_at_the_attribute_limit_is_known_by_what_is_left() {
    let request = json!({"model": "m", "messages": [{"role": "user", "content": "a"}, {"role": "assistant", "content": "b"}, {"role": "user", "content": "c"}]});
    let left = json!({"input.value": request.to_string(), "llm.input_messages.0.message.role": "user", "llm.input_messages.0.message.content": "a"});
    let trace =
        convert(&[span(1, "ChatCompletion").with(left).field("droppedAttributesCount", 72)]);
    assert_eq!(outline(&trace), ["user: a", "assistant: b", "user: c"]);
    assert_eq!(model_calls(&trace)[0].1.model, "m");
    assert!(
        diagnostic(&trace, "attributes_dropped")
            .unwrap()
            .contains("OTEL_SPAN_ATTRIBUTE_COUNT_LIMIT")
    );
}

#[test]
fn cut_off_json_keeps_the_whole_messages_and_the_start_of_the_last() {
    let whole = messages(&["user: a", "assistant: b", "user: a long question"]);
    let cut = r#"[{"role":"user","content":"a"},{"role":"assistant","content":"b"},{"role":"user","content":"a long qu\u00"#;
    let first = bare_chat(1).with(json!({"gen_ai.input.messages": cut, "gen_ai.output.messages": messages(&["assistant: d"])}));
    let trace = convert(std::slice::from_ref(&first));
    assert_eq!(
        outline(&trace),
        ["user: a", "assistant: b", "user: a long qu (incomplete)", "assistant: d"]
    );
    assert!(
        trace
            .diagnostics()
            .iter()
            .any(|diagnostic| diagnostic.code == "content_truncated" && diagnostic.loss)
    );

    let later =
        format!("{},{}", &whole[..whole.len() - 1], &messages(&["assistant: d", "user: e"])[1..]);
    let trace = convert(&[first, bare_chat(2).with(json!({"gen_ai.input.messages": later}))]);
    assert_eq!(
        outline(&trace),
        ["user: a", "assistant: b", "user: a long question", "assistant: d", "user: e"]
    );
}

#[test]
fn a_history_cut_at_any_byte_adds_no_message_and_no_compaction() {
    let history = [
        "system: Be brief.",
        "user: first question",
        "call c1 find {\"q\":\"é\"}",
        "result c1 found it",
        "assistant: first answer",
    ];
    let part = |line: &str| {
        let message = messages(&[line]);
        let message: serde_json::Value = serde_json::from_str(&message).unwrap();
        format!(r#"{{"role":{},"parts":{}}}"#, message[0]["role"], message[0]["parts"])
    };
    let orders = [messages(&history), format!("[{}]", history.map(part).join(","))];
    for whole in orders {
        for end in (3..whole.len()).filter(|end| whole.is_char_boundary(*end)) {
            let trace = convert(&[
                chat(1, &history[..2], &history[2..3]),
                chat(2, &history[..4], &history[4..]),
                bare_chat(3).with(json!({"gen_ai.input.messages": whole[..end], "gen_ai.output.messages": messages(&["assistant: more"])})),
            ]);
            let lines = [
                "system: Be brief.",
                "user: first question",
                "find{\"q\":\"é\"} -> found it",
                "assistant: first answer",
                "assistant: more",
            ];
            assert_eq!(outline(&trace), lines, "{}", &whole[..end]);
        }
    }
}

#[test]
fn flattened_indices_sort_as_numbers_at_every_level_and_cost_no_memory() {
    let mut attributes = json!({"llm.request.type": "chat"});
    for (index, role) in
        [("10", "user"), ("2", "assistant"), ("0", "user"), ("18446744073709551615", "assistant")]
    {
        attributes[format!("gen_ai.prompt.{index}.role")] = role.into();
        attributes[format!("gen_ai.prompt.{index}.content.10.text")] = "last".into();
        attributes[format!("gen_ai.prompt.{index}.content.9.text")] = index.into();
    }
    let trace = convert(&[span(1, "openai.chat").with(attributes)]);
    assert_eq!(
        outline(&trace),
        [
            "user: 0\nlast",
            "assistant: 2\nlast",
            "user: 10\nlast",
            "assistant: 18446744073709551615\nlast"
        ]
    );
}

fn reply(output: impl ToString) -> Vec<String> {
    outline(&convert(&[bare_chat(1).with(json!({"output.value": output.to_string()}))]))
}

#[test]
fn stream_fragments_printed_objects_and_double_encoding_are_decoded() {
    let delta = |delta, reason: Option<&str>| json!({"choices": [{"index": 0, "delta": delta, "finish_reason": reason}]});
    let call = |fields| json!({"tool_calls": [{"index": 0, "function": fields}]});
    let openai = json!([
        delta(json!({"content": "Hel"}), None),
        delta(json!({"content": "lo"}), None),
        delta(call(json!({"name": "f", "arguments": "{\"a\""})), None),
        delta(call(json!({"arguments": ":1}"})), Some("tool_calls")),
    ]);
    let anthropic = json!([
        {"type": "message_start", "message": {"role": "assistant"}},
        {"type": "content_block_delta", "index": 0, "delta": {"text": "Hello"}},
        {"type": "content_block_start", "index": 1, "content_block": {"type": "tool_use", "id": "c1", "name": "f"}},
        {"type": "content_block_delta", "index": 1, "delta": {"partial_json": "{\"a\":1}"}},
        {"type": "message_delta", "delta": {"stop_reason": "tool_use"}},
    ]);
    let gemini = json!([
        {"candidates": [{"content": {"role": "model", "parts": [{"text": "Hel"}]}}]},
        {"candidates": [{"content": {"role": "model", "parts": [{"text": "lo"}, {"functionCall": {"name": "f", "args": {"a": 1}}}]}, "finishReason": "STOP"}]},
    ]);
    let printed = "ChatCompletion(id='r', choices=[Choice(message=Message(role='assistant', content='Hello', tool_calls=[Call(id='c1', function=Function(name='f', arguments='{\"a\":1}'))]))])";
    let twice = json!(messages(&["assistant: Hello", "call c1 f {\"a\":1}"]));
    for output in [
        openai.to_string(),
        anthropic.to_string(),
        gemini.to_string(),
        printed.into(),
        twice.to_string(),
    ] {
        assert_eq!(reply(&output), ["assistant: Hello", "f{\"a\":1} ..."], "{output}");
    }
}

#[test]
fn a_reply_that_happens_to_be_json_stays_as_it_came() {
    for text in [
        r#"{"text": "hi", "score": 1}"#,
        r#"{"message": "hi"}"#,
        r#"[{"name": "Ada"}]"#,
        r#"["a", "b"]"#,
        "[1] See above",
        "42",
        r#"{"choices": ["a"]}"#,
        r#"{"output": 1, "n": 2}"#,
        r#"[{"type": "cat"}]"#,
    ] {
        assert_eq!(reply(text), [format!("assistant: {text}")]);
    }
}

#[test]
fn input_of_no_known_shape_is_kept_and_reported() {
    let trace =
        convert(&[bare_chat(1).with(json!({"gen_ai.input.messages": r#"{"dialogue": 7}"#}))]);
    assert_eq!(outline(&trace), [r#"user: {"dialogue": 7}"#]);
    assert!(
        diagnostic(&trace, "content_not_understood").unwrap().contains("gen_ai.input.messages")
    );
}

#[test]
fn an_odd_field_costs_nothing_else_and_is_itself_kept() {
    let odd = json!({"gen_ai.usage.input_tokens": "many", "gen_ai.usage.output_tokens": 2, "gen_ai.tool.definitions": 7, "app.tenant": "t"});
    let records = [
        span(1, "request").during(1, 9),
        chat(2, &["user: a"], &["assistant: b"]).under(1).with(odd),
    ];
    let trace = convert(&records);
    assert_eq!(outline(&trace), ["user: a", "assistant: b"]);
    let kept = json!({"gen_ai.usage.input_tokens": "many", "gen_ai.tool.definitions": 7, "app.tenant": "t"});
    assert_eq!(model_calls(&trace)[0].0.meta("spans").unwrap()[0]["attributes"], kept);
    assert_eq!(trace.extra("spans").unwrap()[0]["name"], "request");

    let lean = Converter::new()
        .with_lean(true)
        .with_reader("test", to_lines(&records).as_bytes())
        .collect()
        .unwrap();
    assert_eq!((&lean[0].items, lean[0].extra("spans")), (&trace.items, None));
    assert_eq!(model_calls(&lean[0])[0].0.meta("spans").unwrap()[0].get("attributes"), None);
}

#[test]
fn inherited_attributes_do_not_make_a_model_call() {
    let http =
        |attributes| span(3, "POST").with(json!({"http.request.method": "POST"})).with(attributes);
    for inherited in [
        json!({"gen_ai.conversation.id": "c"}),
        json!({"gen_ai.agent.name": "a"}),
        json!({"gen_ai.operation.name": "chat", "gen_ai.request.model": "m", "gen_ai.provider.name": "p"}),
    ] {
        assert!(convert_text(&to_lines(&[http(inherited.clone())])).is_empty());
        assert_eq!(model_calls(&convert(&[bare_chat(1), http(inherited)])).len(), 1);
    }
}

#[test]
fn a_reply_is_put_together_from_records_that_each_have_a_part() {
    let call = json!({"gen_ai.completion.0.function_call.name": "f", "gen_ai.completion.0.function_call.arguments": "{}"});
    assert_eq!(
        outline(&convert(&[chat(1, &[], &["assistant: Looking."]).with(call)])),
        ["assistant: Looking.", "f{} ..."]
    );
}

#[test]
fn messages_win_over_a_wrappers_printed_value() {
    let printed = bare_chat(1).during(1, 9).with(json!({"output.value": "<Reply at 0x1>"}));
    assert_eq!(
        outline(&convert(&[printed, chat(2, &[], &["assistant: b"]).under(1)])),
        ["assistant: b"]
    );
}

#[test]
fn quotation_marks_stay_where_the_library_does_not_encode_text() {
    let last_reply = |earlier: &str| {
        let reply =
            |id, text| bare_chat(id).with(json!({"input.value": "Go.", "output.value": text}));
        convert(&[reply(1, earlier), reply(2, r#""A Title""#)]).last_assistant_text().unwrap()
    };
    assert_eq!(last_reply("Plain words."), r#""A Title""#);
    assert_eq!(last_reply(r#""Encoded words.""#), "A Title");
}

#[test]
fn a_request_for_a_tool_cut_at_any_byte_is_one_call_with_its_spans_arguments() {
    let reply = r#"[{"role":"assistant","parts":[{"type":"tool_call","id":"c1","name":"find","arguments":{"what":"x"}}]}]"#;
    for end in reply.find("\"id\"").unwrap()..reply.len() {
        let call = chat(1, &["user: q"], &[]).with(json!({"gen_ai.output.messages": reply[..end]}));
        let trace = convert(&[call, ran(2, "find", r#"{"what":"x"}"#, "X")]);
        assert_eq!(outline(&trace), ["user: q", r#"find{"what":"x"} -> X"#], "{}", &reply[..end]);
    }
}
