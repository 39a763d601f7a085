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
fn rollouts_tools_have_the_id_of_the_task_around_them() {
    let task = json!({"span_id": "t", "span_type": "task", "name": "resolve"});
    let tool = |id: &str, raw| json!({"span_id": "t", "span_type": "tool", "name": id, "tool": {"tool_call_id": id}, "raw": raw});
    let search =
        json!({"span_id": "r", "parent_span_id": "t", "span_type": "retrieval", "name": "search"});
    let events = [
        ("span.start", task.clone()),
        ("tool.call", tool("find", json!({"arguments": {}}))),
        ("tool.result", tool("find", json!({"result": "found"}))),
        ("tool.result", tool("refund", json!({"result": "done"}))),
        ("span.end", search),
        ("span.end", task),
    ];
    let event = |(number, (kind, mut event)): (u32, (&str, Value))| {
        (event["event_id"], event["event_type"]) = (json!(format!("evt_{number}")), json!(kind));
        (event["trace_id"], event["occurred_at"]) = (json!("trace_1"), json!(time(number)));
        event
    };
    let trace =
        &traces(json!({"events": (0..).zip(events).map(event).collect::<Value>()}).to_string())[0];
    let results = trace.tool_calls().into_iter().filter_map(|call| call.result);
    assert_eq!(Vec::from_iter(results), ["found", "done"]);
    assert_eq!((span_types(trace), trace.spans()[0].spans().len()), (vec!["task", "retrieval"], 1));
}

#[test]
fn application_insights_content_is_joined_from_its_table_and_a_cut_row_is_read() {
    let row = |properties: Value| json!({"TimeGenerated": time(0), "Id": "a1", "Name": "chat", "DurationMs": 9, "OperationId": "b2", "Properties": properties});
    let asked = calls()[0].0.to_string();
    let pointing = row(
        json!({"gen_ai.operation.name": "chat", "gen_ai.input.messages": "moved", "_MS.GenAIContentId": "c"}),
    );
    let content = json!({"TimeGenerated": time(0), "Id": "c", "TraceId": "b2", "SpanId": "a1", "InputMessages": asked, "SystemInstructions": ""});
    let codes = |trace: &Trace| Vec::from_iter(trace.diagnostics().into_iter().map(|it| it.code));
    let joined = traces(json!([pointing, content]).to_string());
    assert_eq!(questions(&joined), ["Open?"]);
    assert!(!codes(&joined[0]).contains(&"content_by_reference".into()));
    let mut in_union = pointing.clone();
    for column in ["TraceId", "SpanId", "InputMessages"] {
        in_union[column] = json!("");
    }
    assert_eq!(traces(json!([in_union, content]).to_string())[0].items, joined[0].items);

    let whole = format!(
        r#"{{"gen_ai.operation.name": "chat", "gen_ai.prompt": {}, "more": "lost"}}"#,
        json!(asked)
    );
    let cut = traces(row(whole[..whole.len() - 4].into()).to_string());
    assert_eq!(questions(&cut), ["Open?"]);
    assert!(codes(&cut[0]).contains(&"attributes_dropped".into()));
}

#[test]
fn datadogs_estimate_is_in_nanodollars_and_a_reported_cost_outranks_it() {
    for (costs, dollars) in [
        (json!({"estimated_total_cost": 2_500_000}), 0.0025),
        (json!({"estimated_total_cost": 9, "total_cost": 0.5}), 0.5),
    ] {
        let mut span = json!({"trace_id": "1", "span_id": "2", "start_ns": 1_800_000_000_000u64, "meta": {"kind": "llm"}, "metrics": costs});
        span["metrics"]["input_tokens"] = 5.into();
        let trace = &traces(span.to_string())[0];
        assert_eq!(trace.model_calls().next().unwrap().cost().unwrap().total, dollars);
    }
}

#[test]
fn the_spans_of_an_opik_download_belong_to_the_trace_before_them() {
    let row = |id: &str, kind: &str, input: Value| json!({"id": id, "name": id, "type": kind, "start_time": time(1), "input": input, "error_info": "", "model": "", "total_estimated_cost": ""});
    let asked = || json!({"messages": calls()[0].0});
    let rows = [
        row("t1", "", json!("")),
        row("s1", "llm", asked()),
        row("s2", "tool", json!({})),
        row("t2", "", json!("")),
        row("s3", "llm", asked()),
    ];
    let found = traces(json!(rows).to_string());
    assert_eq!(questions(&found), ["Open?", "Open?"]);
    assert_eq!(found.iter().map(|trace| trace.function_calls().count()).sum::<usize>(), 1);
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

/// One span of the run, for a platform's layout to write down.
struct Work {
    id: String,
    parent: Option<String>,
    /// `chain`, `llm` or `tool`.
    kind: &'static str,
    name: &'static str,
    seconds: [u32; 2],
    input: Value,
    output: Value,
}

const TRACE: &str = "0af7651916cd43dd8448eb211c80319c";
const EPOCH: u64 = 1_735_689_600;

fn each_span(write: impl Fn(&Work) -> Value) -> Vec<Value> {
    let [first, second] = calls().map(|(input, reply)| {
        let usage = json!({"prompt_tokens": 10, "completion_tokens": 2});
        let output = json!({"model": "m", "choices": [{"message": reply}], "usage": usage});
        (json!({"model": "m", "messages": input}), output)
    });
    let all = [
        ("chain", "desk", [0, 9], (json!({"question": "Open?"}), json!("Until six."))),
        ("llm", "chat", [1, 2], first),
        ("tool", "hours", [3, 4], (json!({"day": "Monday"}), json!("9 to 6"))),
        ("llm", "chat", [5, 6], second),
    ];
    let id = |at: usize| format!("{:016x}", at + 0xa0);
    let work = all.into_iter().enumerate().map(|(at, (kind, name, seconds, (input, output)))| {
        Work { id: id(at), parent: (at > 0).then(|| id(0)), kind, name, seconds, input, output }
    });
    work.map(|work| write(&work)).collect()
}

impl Work {
    fn start(&self) -> String {
        time(self.seconds[0])
    }

    fn end(&self) -> String {
        time(self.seconds[1])
    }

    fn length(&self) -> u64 {
        (self.seconds[1] - self.seconds[0]).into()
    }

    fn if_root(&self, value: Value) -> Value {
        if self.parent.is_none() { value } else { Value::Null }
    }

    /// The attributes that OpenInference gives it.
    fn attributes(&self) -> Value {
        let text = |value: &Value| value.as_str().map_or(value.to_string(), Into::into);
        json!({
            "openinference.span.kind": self.kind.to_uppercase(), "session.id": "talk-1",
            "input.value": text(&self.input), "output.value": text(&self.output),
        })
    }
}

#[track_caller]
fn assert_is_the_timed_run(lines: &[Value]) -> Trace {
    let trace = assert_is_the_run(lines);
    assert_eq!(trace.metadata.as_ref().unwrap().total_time, Some(9.0));
    assert_eq!(trace.diagnostics(), []);
    trace
}

#[track_caller]
fn assert_is_graded(trace: &Trace) {
    let found = labels::evaluations(trace);
    assert_eq!((&found[0]["name"], &found[0]["score.value"]), (&json!("helpful"), &json!(0.5)));
    assert_eq!(trace.metadata.as_ref().unwrap().tags, Some(vec!["beta".into()]));
}

#[test]
fn langsmith_creates_and_updates_merge_in_any_wrapping() {
    let order = |work: &Work| {
        let ids = work.parent.iter().chain([&work.id]);
        ids.map(|id| format!("20250101T000000000000Z{id}")).collect::<Vec<_>>().join(".")
    };
    let posts = each_span(|work| {
        json!({
            "id": work.id, "name": work.name, "run_type": work.kind, "start_time": work.start(),
            "inputs": work.input, "dotted_order": order(work), "tags": ["beta"],
            "extra": {"metadata": {"thread_id": "talk-1"}},
        })
    });
    let patches = each_span(|work| {
        json!({
            "end_time": work.end(), "inputs": {}, "outputs": work.output, "dotted_order": order(work),
            "feedback_stats": work.if_root(json!({"helpful": {"n": 1, "avg": 0.5}})),
        })
    });
    let trace = assert_is_the_timed_run(&[&posts[..], &patches].concat());
    assert_is_graded(&trace);
    assert_eq!(assert_is_the_run(&[json!({"patch": patches}), json!({"post": posts})]), trace);
}

#[test]
fn braintrust_rows() {
    let trace = assert_is_the_timed_run(&each_span(|work| {
        let [start, end] = work.seconds.map(|second| EPOCH + u64::from(second));
        json!({
            "id": format!("row-{}", work.id), "span_id": work.id, "root_span_id": TRACE,
            "span_parents": Vec::from_iter(&work.parent), "metrics": {"start": start, "end": end},
            "span_attributes": {"name": work.name, "type": work.kind.replace("chain", "task")},
            "input": work.input, "output": work.output, "metadata": {"session_id": "talk-1"},
            "scores": work.if_root(json!({"helpful": 0.5})), "expected": work.if_root(json!("Six.")),
            "tags": work.if_root(json!(["beta"])), "context": {"caller_lineno": 3},
        })
    }));
    assert_is_graded(&trace);
    assert_eq!(labels::evaluations(&trace)[1]["expected"], "Six.");
}

#[test]
fn opik_traces_and_spans() {
    let spans = each_span(|work| {
        json!({
            "id": work.id, "trace_id": TRACE, "parent_span_id": work.parent, "project_id": "p",
            "name": work.name, "type": work.kind.replace("chain", "general"), "input": work.input,
            "output": work.output, "start_time": work.start(), "end_time": work.end(),
        })
    });
    let trace = json!({
        "id": TRACE, "project_id": "p", "name": "desk", "start_time": time(0), "end_time": time(9),
        "input": {"question": "Open?"}, "thread_id": "talk-1", "tags": ["beta"],
        "feedback_scores": [{"name": "helpful", "value": 0.5, "source": "ui"}],
    });
    assert_is_graded(&assert_is_the_timed_run(&[json!({"trace": trace, "spans": spans})]));
}

#[test]
fn weave_calls_count_no_summary_twice() {
    assert_is_the_timed_run(&each_span(|work| {
        json!({
            "id": work.id, "trace_id": TRACE, "parent_id": work.parent, "thread_id": "talk-1",
            "op_name": format!("weave:///team/app/op/{}:Xy1", work.name), "attributes": {"weave": {}},
            "started_at": work.start(), "ended_at": work.end(), "inputs": work.input, "output": work.output,
            "summary": {"usage": {"m": {"prompt_tokens": 20, "completion_tokens": 4}}},
        })
    }));
}

#[test]
fn mastra_spans() {
    assert_is_the_timed_run(&each_span(|work| {
        let kind = match work.kind {
            "llm" => "model_generation",
            "tool" => "tool_call",
            _ => "agent_run",
        };
        let span = json!({
            "id": work.id, "traceId": TRACE, "parentSpanId": work.parent, "type": kind, "isEvent": false,
            "name": format!("{}: '{}'", work.kind, work.name), "entityId": work.name,
            "startTime": work.start(), "endTime": work.end(), "input": work.input, "output": work.output,
            "attributes": {"model": "m"}, "metadata": {"threadId": "talk-1"},
        });
        json!({"type": "span_ended", "exportedSpan": span})
    }));
}

#[test]
fn datadog_spans_as_sent_and_as_exported() {
    let common = |work: &Work| {
        json!({
            "span_id": work.id, "trace_id": TRACE, "name": work.name, "session_id": "talk-1",
            "parent_id": work.parent.as_deref().unwrap_or("undefined"), "tags": ["beta"],
            "start_ns": (EPOCH + u64::from(work.seconds[0])) * 1_000_000_000,
            "duration": work.length() * 1_000_000_000, "metrics": {"input_tokens": 10, "output_tokens": 2},
        })
    };
    let sides = |work: &Work| match work.kind {
        "llm" => {
            let reply = &work.output["choices"][0]["message"];
            [json!({"messages": work.input["messages"]}), json!({"messages": [reply]})]
        }
        _ => [json!({"value": work.input.to_string()}), json!({"value": work.output})],
    };
    let kind = |work: &Work| work.kind.replace("chain", "workflow");
    let sent = each_span(|work| {
        let ([input, output], mut span) = (sides(work), common(work));
        span["meta"] =
            json!({"kind": kind(work), "input": input, "output": output, "model_name": "m"});
        span
    });
    assert_is_the_timed_run(&[json!({"data": {"type": "span", "attributes": {"spans": sent}}})]);
    let exported = each_span(|work| {
        let mut span = common(work);
        [span["input"], span["output"]] = sides(work);
        [span["span_kind"], span["ml_app"], span["model_name"]] =
            [&kind(work), "a", "m"].map(Value::from);
        span["evaluation"] = work.if_root(json!({"helpful": {"value": 0.5}}));
        json!({"id": work.id, "type": "span", "attributes": span})
    });
    assert_is_graded(&assert_is_the_timed_run(&[json!({"data": exported})]));
}

#[test]
fn stores_of_plain_opentelemetry() {
    let logfire = each_span(|work| {
        json!({
            "trace_id": TRACE, "span_id": work.id, "parent_span_id": work.parent, "kind": "span",
            "span_name": work.name, "message": work.name, "start_timestamp": work.start(),
            "duration": work.length(), "attributes": work.attributes(), "tags": [],
        })
    });
    let azure = each_span(|work| {
        json!({
            "operation_Id": TRACE, "id": work.id, "operation_Name": "POST /chat", "name": work.name,
            "operation_ParentId": work.parent.as_deref().unwrap_or(TRACE), "success": "True",
            "timestamp": format!("1/1/2025, 12:00:{:02}.000 AM", work.seconds[0]),
            "duration": work.length() * 1000, "customDimensions": work.attributes().to_string(),
        })
    });
    let google_1 = each_span(|work| {
        json!({
            "spanId": work.id, "parentSpanId": work.parent, "name": work.name,
            "startTime": work.start(), "endTime": work.end(), "labels": work.attributes(),
        })
    });
    let google_2 = each_span(|work| {
        let mut map = work.attributes();
        for value in map.as_object_mut().unwrap().values_mut() {
            *value = json!({"stringValue": {"value": value}});
        }
        json!({
            "name": format!("projects/p/traces/{TRACE}/spans/{}", work.id), "spanId": work.id,
            "parentSpanId": work.parent, "displayName": {"value": work.name},
            "startTime": work.start(), "endTime": work.end(), "attributes": {"attributeMap": map},
        })
    });
    let in_wrapper = json!({
        "trace_id": TRACE, "id": "run-1", "name": "run", "start_time": time(0), "end_time": time(9),
        "steps": google_1,
    });
    let google_1 = vec![json!({"projectId": "p", "traceId": TRACE, "spans": google_1})];
    for lines in [logfire, azure, google_1, google_2, vec![in_wrapper]] {
        assert_eq!(assert_is_the_timed_run(&lines).trace_id(), Some(TRACE));
    }
}

#[test]
fn langfuse_gives_back_the_attributes_that_it_received_and_its_scores() {
    let observations = each_span(|work| {
        let attributes = json!({"ai.toolCall.name": (work.kind == "tool").then_some(work.name)});
        json!({
            "id": work.id, "traceId": TRACE, "parentObservationId": work.parent, "name": "step",
            "type": work.kind.replace("llm", "generation").to_uppercase(), "input": work.input,
            "output": work.output, "startTime": work.start(), "endTime": work.end(),
            "metadata": json!({"attributes": attributes, "resourceAttributes": {"service.name": "shop"}}).to_string(),
        })
    });
    let trace = json!({"id": TRACE, "timestamp": time(0), "sessionId": "talk-1", "tags": ["beta"]});
    let score = json!({"traceId": TRACE, "name": "helpful", "value": 0.5, "dataType": "NUMERIC"});
    let lines = [json!({"trace": trace, "observations": observations}), score];
    let trace = assert_is_the_timed_run(&lines);
    assert_is_graded(&trace);
    assert_eq!(trace.extra("resource"), Some(&json!({"service.name": "shop"})));
}
