//! One run, as the tools that do not write OpenTelemetry export it.

use spanbridge::trace::EventKind;

use super::*;

fn time(second: u32) -> String {
    format!("2025-01-01T00:00:{second:02}Z")
}

/// The messages sent to each model call, and its reply.
fn calls() -> [(Value, Value); 2] {
    let question = json!({"role": "user", "content": "Open?"});
    let function = json!({"name": "hours", "arguments": r#"{"day":"Monday"}"#});
    let call = json!({"role": "assistant", "tool_calls": [{"id": "c1", "type": "function", "function": function}]});
    let result = json!({"role": "tool", "tool_call_id": "c1", "content": "9 to 6"});
    let answer = json!({"role": "assistant", "content": "Until six."});
    [(json!([question]), call.clone()), (json!([question, call, result]), answer)]
}

/// Also checks that the order of the lines, and repeating them, do not matter.
#[track_caller]
fn assert_is_the_run(lines: &[Value]) -> Trace {
    let text = |line: &Value| format!("{line}\n");
    let found = traces(lines.iter().map(text).collect::<String>());
    assert_eq!(found, traces(lines.iter().rev().chain(lines).map(text).collect::<String>()));
    let [trace] = &found[..] else { panic!("{} traces", found.len()) };
    assert_eq!(questions(&found), ["Open?"]);
    assert_eq!(trace.last_assistant_text().unwrap(), "Until six.");
    assert_eq!(trace.items.len(), 4, "{:#}", json!(trace.items));
    assert_eq!(trace.function_calls().next().unwrap().name, "hours");
    assert_eq!(trace.metadata.as_ref().unwrap().total_tokens, Some(24));
    assert_eq!(
        trace.extra("conversation_id").or(trace.extra("session_id")),
        Some(&json!("talk-1"))
    );
    trace.clone()
}

fn span_types(trace: &Trace) -> Vec<&str> {
    let begins = trace.events().iter().filter_map(|event| match &event.kind {
        EventKind::SpanBegin(begin) => begin.span_type.as_deref(),
        _ => None,
    });
    begins.collect()
}

#[test]
fn openai_agents_exports_give_every_kind_of_span() {
    let span = |id: u32, parent: Option<&str>, data: Value| {
        json!({
            "object": "trace.span", "id": format!("span_{id}"), "trace_id": "trace_1", "parent_id": parent,
            "started_at": time(id), "ended_at": time(if id == 0 { 9 } else { id + 1 }), "span_data": data,
        })
    };
    let usage = json!({"input_tokens": 10, "output_tokens": 2});
    let [first, second] = calls().map(|(input, reply)| {
        json!({"type": "generation", "model": "m", "input": input, "output": [reply], "usage": usage})
    });
    let agent = Some("span_0");
    let trace = assert_is_the_run(&[
        json!({"object": "trace", "id": "trace_1", "workflow_name": "Desk", "group_id": "talk-1", "metadata": {"tier": 2}}),
        span(0, None, json!({"type": "agent", "name": "clerk", "tools": ["hours"]})),
        span(1, agent, json!({"type": "guardrail", "name": "polite", "triggered": false})),
        span(2, agent, first),
        span(
            3,
            agent,
            json!({"type": "function", "name": "hours", "input": r#"{"day":"Monday"}"#, "output": "9 to 6"}),
        ),
        span(4, agent, json!({"type": "custom", "name": "audit", "data": {"rows": 3}})),
        span(5, agent, second),
    ]);
    assert_eq!(trace.metadata.as_ref().unwrap().agent.as_deref(), Some("clerk"));
    assert_eq!(trace.extra("workflow"), Some(&json!("Desk")));
    assert_eq!(trace.extra("metadata"), Some(&json!({"tier": 2})));
    assert_eq!(span_types(&trace), ["guardrail", "custom"]);
}

#[test]
fn rollout_events_join_across_batches() {
    let [(asked, call), (history, answer)] = calls();
    let llm = |id: &str| json!({"span_id": id, "span_type": "llm", "name": "chat", "model": {"model": "m"}});
    let end = |id: &str, reply: Value| {
        json!({
            "span_id": id, "span_type": "llm", "usage": {"input_tokens": 10, "output_tokens": 2},
            "raw": {"output": {"choices": [{"message": reply}]}},
        })
    };
    let input = |id: &str, messages| json!({"span_id": id, "span_type": "llm", "raw": {"input": {"messages": messages}}});
    let tool = |raw| json!({"name": "hours", "started_at": time(5), "tool": {"tool_call_id": "c1"}, "raw": raw});
    let events = [
        ("trace.start", json!({"name": "clerk", "context": {"conversation_id": "talk-1"}})),
        ("message", json!({"message": {"role": "user", "content": "Open?"}})),
        ("span.start", llm("a")),
        ("span.update", input("a", asked)),
        ("span.end", end("a", call)),
        ("tool.call", tool(json!({"arguments": {"day": "Monday"}}))),
        ("tool.result", tool(json!({"result": "9 to 6"}))),
        ("span.start", llm("b")),
        ("span.update", input("b", history)),
        ("span.end", end("b", answer)),
        ("message", json!({"message": {"role": "assistant", "content": "Until six."}})),
        ("trace.end", json!({"name": "clerk", "status": "ok"})),
        ("feedback", json!({"name": "thumbs_up", "attributes": {"value": true}})),
    ];
    let batch = |(number, (kind, mut event)): (u32, (&str, Value))| {
        (event["event_id"], event["event_type"]) = (json!(format!("evt_{number}")), json!(kind));
        (event["trace_id"], event["occurred_at"]) = (json!("trace_1"), json!(time(number)));
        json!({"schema_version": "1.0", "events": [event]})
    };
    let trace = assert_is_the_run(&(0..).zip(events).map(batch).collect::<Vec<_>>());
    assert_eq!(trace.metadata.as_ref().unwrap().agent.as_deref(), Some("clerk"));
    assert!(trace.events().iter().any(|event| matches!(event.kind, EventKind::Custom(_))));
}

#[test]
fn a_langfuse_trace_gives_its_observations() {
    let observation = |second: u32, kind: &str, name: &str, input: Value, output: Value| {
        json!({
            "id": format!("o{second}"), "traceId": "t-1", "parentObservationId": null, "type": kind,
            "name": name, "startTime": time(second), "endTime": time(second + 1), "level": "DEFAULT",
            "input": input, "output": output,
        })
    };
    let mut observations =
        vec![observation(1, "TOOL", "hours", json!({"day": "Monday"}), json!("9 to 6"))];
    for (second, (input, reply)) in [0, 2].into_iter().zip(calls()) {
        let mut call = observation(second, "GENERATION", "llm", input, reply);
        (call["model"], call["usageDetails"]) = (json!("m"), json!({"input": 10, "output": 2}));
        observations.push(call);
    }
    assert_is_the_run(&[json!({
        "id": "t-1", "name": "desk", "timestamp": time(0), "sessionId": "talk-1", "tags": ["a"],
        "observations": observations,
    })]);
}

#[test]
fn langsmith_runs_give_their_calls() {
    let run = |second: u32, kind: &str, name: &str, inputs: Value, outputs: Value| {
        json!({
            "id": format!("r{second}"), "trace_id": "r0", "parent_run_id": (second > 0).then_some("r0"),
            "run_type": kind, "name": name, "inputs": inputs, "outputs": outputs, "session_id": "project",
            "start_time": time(second), "end_time": time(if second == 0 { 9 } else { second + 1 }),
            "prompt_tokens": 10, "completion_tokens": 2, "tags": [], "status": "success",
            "extra": {"metadata": {"thread_id": "talk-1", "ls_model_name": "m"}},
        })
    };
    let mut runs = vec![
        run(0, "chain", "desk", json!({}), json!({})),
        run(2, "tool", "hours", json!({"day": "Monday"}), json!({"output": "9 to 6"})),
    ];
    for (second, (input, reply)) in [1, 3].into_iter().zip(calls()) {
        let outputs = json!({"choices": [{"message": reply}]});
        runs.push(run(second, "llm", "chat", json!({"messages": input}), outputs));
    }
    assert_is_the_run(&runs);
}
