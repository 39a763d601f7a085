//! Values that a library or a platform encoded once more, and values that only look so.

use serde_json::{Value, json};

use crate::support::*;

const QUESTION: &str = r#"[{"role":"user","content":"u"}]"#;

fn replied(output: &str) -> Vec<String> {
    outline(&convert(
        &[bare_chat(1).with(json!({"input.value": QUESTION, "output.value": output}))],
    ))
}

fn asked(input: &str) -> Vec<String> {
    let trace = convert(&[bare_chat(1).with(json!({"input.value": input, "output.value": "a"}))]);
    model_calls(&trace)[0].1.input_context.iter().map(|item| describe(item)).collect()
}

#[test]
fn a_reply_is_decoded_from_every_wrapper_and_stream() {
    let chunk =
        |delta: Value, end: Value| json!({"choices": [{"delta": delta, "finish_reason": end}]});
    let item = json!({"type": "message", "role": "assistant", "content": [{"type": "output_text", "text": "ab"}]});
    let block =
        |text| json!({"contentBlockDelta": {"delta": {"text": text}, "contentBlockIndex": 0}});
    let wrapped = [
        json!({"completion": "ab", "reasoning": null, "rawRequest": {"stream": true}}),
        json!({"combined_chunk_content": "ab", "chunk_count": 2}),
        json!({"message": r#"[{"text": "ab"}]"#, "finish_reason": "end_turn"}),
        json!({"text": "ab", "files": [], "sources": [], "warnings": []}),
        json!([{"role": "reasoning_summary", "content": "hm"}, {"role": "assistant", "content": "ab"}]),
        json!([{"role": "assistant", "content": "a"}, {"content": "b"}]),
        json!([{"type": "response.created"}, {"type": "response.completed", "response": {"output": [item]}}]),
        json!([block("a"), block("b"), {"messageStop": {"stopReason": "end_turn"}}]),
        json!([json!({"role": "assistant", "content": "ab"}).to_string()]),
    ];
    let events = [
        chunk(json!({"content": "a"}), Value::Null),
        chunk(json!({"content": "b"}), json!("stop")),
    ];
    let texts = [
        format!("data: {}\n\ndata: {}\n\ndata: [DONE]\n\n", events[0], events[1]),
        "role='assistant' content='ab' name=None".into(),
    ];
    for output in wrapped.iter().map(Value::to_string).chain(texts) {
        assert_eq!(replied(&output), ["user: u", "assistant: ab"], "{output}");
    }
}

#[test]
fn a_tool_call_is_decoded_from_bare_deltas_and_from_print() {
    let delta = |function| json!({"tool_calls": [{"index": 0, "id": "c", "function": function}]});
    let deltas = json!([
        delta(json!({"name": "f", "arguments": "{\"a\""})),
        delta(json!({"arguments": ":1}"}))
    ]);
    let printed = r#"ResponseFunctionToolCall(arguments='{"a":1}', call_id='c', name='f', type='function_call')"#;
    let item =
        json!({"type": "function_call", "call_id": "c", "name": "f", "arguments": "{\"a\":1}"});
    for output in [deltas, json!([{"role": "assistant", "content": printed}]), item] {
        assert_eq!(replied(&output.to_string()), ["user: u", r#"f{"a":1} ..."#], "{output}");
    }
}

#[test]
fn json_that_the_model_said_stays_as_it_is() {
    for said in [
        r#"{"completion": "ab", "reasoning": "hm"}"#,
        r#"{"message": "ab"}"#,
        r#"{"text": "ab", "sources": []}"#,
        "Point(x=1, y=2)",
        "[0.1, 0.2]",
    ] {
        assert_eq!(replied(said), ["user: u".into(), format!("assistant: {said}")]);
    }
}

#[test]
fn a_history_is_decoded_however_it_names_its_speakers() {
    let call = json!({"id": "c", "type": "function", "function": {"name": "f", "arguments": "{}"}});
    let user = json!({"role": "user", "content": "u"});
    let expected = asked(&json!([user, {"role": "assistant", "tool_calls": [call]}, {"role": "tool", "content": "r"}]).to_string());
    assert_eq!(expected.len(), 3);
    for history in [
        json!([user, {"role": "assistant", "tool_calls": [call]}, {"role": "f", "content": "r"}]),
        json!([user, {"role": "tool", "content": json!([call]).to_string()}, {"role": "tool", "content": "r"}]),
        json!([user, {"role": "tool", "content": [call]}, {"role": "tool", "content": "r"}]),
        json!([user, {"role": "assistant", "tool_calls": [{"name": "f", "tool_id": "c", "arguments": {}}]},
            {"role": "user", "content": "", "tool_results": [{"tool_id": "c", "result": "r"}]}]),
        json!([
            {"role": "user", "content": r#"[{"text": "u"}]"#},
            {"role": "assistant", "content": r#"[{"toolUse": {"toolUseId": "c", "name": "f", "input": {}}}]"#},
            {"role": "tool", "content": r#"[{"toolResult": {"toolUseId": "c", "content": [{"text": "r"}]}}]"#}]),
    ] {
        assert_eq!(asked(&history.to_string()), expected, "{history}");
    }
    assert_eq!(asked("system: s\nmore\nuser: u"), ["system: s\nmore", "user: u"]);
}

#[test]
fn mlflow_s_quotation_marks_come_off_other_conventions() {
    let quoted = json!({
        "mlflow.traceRequestId": "\"tr-1\"", "llm.input_messages.0.message.role": "\"user\"",
        "llm.input_messages.0.message.content": r#""say \"u\"""#, "output.value": "\"a\"",
    });
    assert_eq!(
        outline(&convert(&[bare_chat(1).with(quoted)])),
        ["user: say \"u\"", "assistant: a"]
    );
}

#[test]
fn content_that_adot_moved_to_a_log_returns_to_its_span() {
    let event =
        |role, blocks: Value| json!({"role": role, "content": {"content": blocks.to_string()}});
    let call = json!([{"toolUse": {"toolUseId": "c", "name": "f", "input": {}}}]);
    let result = json!([{"toolResult": {"toolUseId": "c", "content": [{"text": "r"}]}}]);
    let choice = json!({"role": "assistant", "content": {"message": r#"[{"text": "a"}]"#, "finish_reason": "end_turn"}});
    let of_events = json!({
        "input": {"messages": [event("user", json!([{"text": "u"}])), event("tool", result)]},
        "output": {"messages": [event("assistant", call), choice]},
    });
    let trace = convert(&[bare_chat(1), log(1, 2, "strands.telemetry.tracer", of_events)]);
    assert_eq!(outline(&trace), ["user: u", "f{} -> r", "assistant: a"]);

    let side = |role, text| json!({"messages": [{"role": role, "content": text}]});
    let of_attributes = json!({"input": side("user", QUESTION), "output": side("assistant", "a")});
    let as_event = bare_chat(1).event("openinference", json!({"body": of_attributes}));
    for records in [vec![bare_chat(1), log(1, 2, "openinference", of_attributes)], vec![as_event]] {
        assert_eq!(outline(&convert(&records)), ["user: u", "assistant: a"]);
    }
}

#[test]
fn monocle_s_events_and_entities_are_read() {
    let monocle = |id, kind: &str, entity: [&str; 2], input: Value, response: &str| {
        let attributes = json!({
            "monocle_apptrace.version": "0.8", "span.type": kind,
            "entity.1.type": entity[0], "entity.1.name": entity[1],
        });
        let span = span(id, "work").with(attributes).event("data.input", json!({"input": input}));
        span.event("data.output", json!({"response": response}))
    };
    let (model, user) = (["model.llm.m", "m"], r#"{"user": "u"}"#);
    let call = r#"{"tools": [{"tool_id": "c", "tool_name": "f", "tool_arguments": "{}"}]}"#;
    let history = json!([
        user,
        r#"{"tool_name": "f", "tool_arguments": "{}", "call_id": "c"}"#,
        r#"{"call_id": "c", "output": "r"}"#
    ]);
    let trace = convert(&[
        monocle(1, "inference", model, json!([user]), call)
            .event("metadata", json!({"prompt_tokens": 3, "completion_tokens": 1})),
        monocle(2, "agentic.tool.invocation", ["tool.mcp", "f"], json!(["{}"]), "r"),
        monocle(3, "inference", model, history, r#"{"assistant": "a"}"#),
    ]);
    assert_eq!(outline(&trace), ["user: u", "f{} -> r", "assistant: a"]);
    assert_eq!((usages(&trace), &*model_calls(&trace)[0].1.model), (vec![Some((3, 1)), None], "m"));
}

#[test]
fn spring_ai_s_tools_and_conversation_are_read() {
    let spring =
        |id, more| span(id, "work").with(json!({"gen_ai.operation.name": "framework"})).with(more);
    let client =
        json!({"spring.ai.kind": "chat_client", "spring.ai.chat.client.conversation.id": "c-1"});
    let tool = json!({"spring.ai.kind": "tool_call", "spring.ai.tool.definition.name": "f", "spring.ai.tool.call.result": "r"});
    let trace =
        convert(&[spring(1, client).during(1, 9), bare_chat(2).under(1), spring(3, tool).under(1)]);
    assert_eq!(outline(&trace), ["f{} -> r"]);
    assert_eq!(trace.extra("conversation_id"), Some(&json!("c-1")));
}

#[test]
fn a_number_is_no_message() {
    let counts =
        json!({"acme.tokens.input": 230, "acme.tokens.output": "22", "acme.stage.output": 3});
    let trace = convert(&[bare_chat(1).with(counts)]);
    assert_eq!((outline(&trace), usages(&trace)), (vec![], vec![Some((230, 22))]));
}

#[test]
fn a_span_that_made_no_request_is_no_model_call() {
    let call = || chat(5, &["user: u"], &["assistant: a"]);
    let speech = json!({"gen_ai.request.model": "voice", "gen_ai.provider.name": "p"});
    let vectors =
        json!({"input.value": r#"{"text": ["u"]}"#, "output.value": r#"{"data": [[0.1, 0.2]]}"#});
    let generation = json!({"langfuse.observation.type": "generation"});
    let step = json!({"openinference.span.kind": "LLM", "input.value": "q", "output.value": "r"});
    let template = json!({"llm.prompt_template.template": "Answer {q}"});
    for records in [
        vec![span(1, "predict").during(1, 9).with(step.clone()), call().under(1)],
        vec![span(1, "build").with(step).with(template), call()],
        vec![span(1, "speak").field("kind", 1).with(speech), call()],
        vec![bare_chat(1).with(vectors), call()],
        vec![
            span(1, "turn").during(1, 9).with(generation),
            agent(2, "a").during(2, 8).under(1),
            call().under(2),
        ],
    ] {
        assert_eq!(model_calls(&convert(&records)).len(), 1);
    }
}

#[test]
fn an_output_parser_is_no_agent() {
    let parser =
        json!({"openinference.span.kind": "AGENT", "input.value": "a", "output.value": "b"});
    let trace = convert(&[
        chat(1, &["user: u"], &["assistant: a"]),
        span(2, "ToolsAgentOutputParser").with(parser),
    ]);
    assert_eq!(outline(&trace), ["user: u", "assistant: a"]);
}

#[test]
fn nemo_s_events_and_rails_are_read() {
    let call = |id, prompt: &str, reply: &str| {
        let prompted = bare_chat(id).event("gen_ai.content.prompt", json!({"content": prompt}));
        prompted.event("gen_ai.content.completion", json!({"content": reply}))
    };
    let request = span(1, "guardrails.request")
        .during(1, 9)
        .event("guardrails.user_message", json!({"content": "May I bring my dog?"}))
        .event("guardrails.utterance.bot.started", json!({"content": "Yes, on deck."}));
    let trace = convert(&[
        request,
        call(2, "User\nMay I bring my dog?", "Yes, on deck.").under(1),
        span(3, "guardrails.rail").under(1).during(3, 5).with(json!({"rail.type": "output"})),
        call(4, "Block this? Yes, on deck.", "No, for it keeps to every policy.").under(3),
    ]);
    assert_eq!(spoken(&trace), ["user: May I bring my dog?", "assistant: Yes, on deck."]);
    assert!(!is_guess(&trace));
}
