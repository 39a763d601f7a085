//! The Traces that recorded runs become.

use serde_json::{Value, json};
use spanbridge::Trace;
use spanbridge::record::{self, Message, Part, Score, Usage};
use spanbridge::trace::Item;

use crate::Recorder;

/// The events of one type, as JSON.
fn events(trace: &Trace, kind: &str) -> Vec<Value> {
    trace.events().iter().map(|event| json!(event)).filter(|event| event["type"] == kind).collect()
}

fn transcript(trace: &Trace) -> Vec<String> {
    let line = |item: &Item| match item {
        Item::Message(message) => format!("{}: {}", message.role.as_str(), message.text()),
        Item::FunctionCall(call) => format!("{}({})", call.name, call.arguments),
        Item::FunctionCallOutput(output) => format!("-> {}", output.output.text()),
        other => format!("{other:?}"),
    };
    trace.items.iter().map(line).collect()
}

fn ask_model(history: &mut Vec<Message>, reply: Part) {
    let reply = Message::new("assistant", [reply]);
    record::model("openai", "gpt-4o")
        .input(history)
        .start()
        .output(&reply)
        .usage(&Usage::new(10, 1));
    history.push(reply);
}

#[test]
fn a_run_keeps_its_ids_metadata_and_final_output() {
    let recorder = Recorder::new();
    let run = recorder
        .run()
        .conversation("c-1")
        .group("g-1")
        .user("u-1")
        .session("s-1")
        .external_id("x-1");
    run.metadata("plan", "pro").metadata("seats", &3).scope(|run| {
        ask_model(&mut vec![Message::user("Hello")], Part::text("Hi!"));
        run.output(&json!({"solved": true}));
    });
    let trace = recorder.trace();
    for (key, value) in [
        ("workflow", json!("test")),
        ("conversation_id", json!("c-1")),
        ("user_id", json!("u-1")),
        ("session_id", json!("s-1")),
        ("external_id", json!("x-1")),
        ("metadata", json!({"plan": "pro", "seats": 3})),
        ("final_output", json!({"solved": true})),
    ] {
        assert_eq!(trace.extra(key), Some(&value), "{key}");
    }
    assert_eq!(transcript(&trace), ["user: Hello", "assistant: Hi!"]);
    assert_eq!(trace.diagnostics(), []);
}

#[test]
fn a_handoff_continues_the_conversation_and_a_sub_agent_has_its_own() {
    let recorder = Recorder::new();
    recorder.run().scope(|_| {
        let mut history = vec![Message::user("Plan a trip")];
        record::agent("triage").handoffs(["planner"]).scope(|_| {
            ask_model(&mut history, Part::tool_call("c1", "transfer_to_planner", &json!({})));
            record::handoff("triage", "planner").emit();
            history.push(Message::tool("c1", "Transferred"));
        });
        record::agent("planner").scope(|_| {
            ask_model(&mut history, Part::tool_call("c2", "research", &json!({"city": "Oslo"})));
            record::tool("research").call_id("c2").input(&json!({"city": "Oslo"})).scope(|tool| {
                record::agent("researcher")
                    .scope(|_| ask_model(&mut vec![Message::user("Oslo?")], Part::text("Cold")));
                tool.output("Cold");
            });
            history.push(Message::tool("c2", "Cold"));
            ask_model(&mut history, Part::text("Take a coat"));
        });
    });
    let trace = recorder.trace();
    let expected = [
        "user: Plan a trip",
        "transfer_to_planner({})",
        "-> Transferred",
        r#"research({"city":"Oslo"})"#,
        "-> Cold",
        "assistant: Take a coat",
    ];
    assert_eq!(transcript(&trace), expected);
    let calls = events(&trace, "function_call_event");
    assert_eq!([&calls[0]["agent"], &calls[1]["agent"]], ["planner", "researcher"]);
    assert_eq!(transcript(&trace.spans()[0]), ["user: Oslo?", "assistant: Cold"]);
    assert_eq!(trace.metadata.unwrap().total_tokens, Some(44));
}

#[test]
fn other_work_becomes_spans_of_its_type() {
    let recorder = Recorder::new();
    recorder.run().scope(|_| {
        record::guardrail("on_topic").input("Hi").start().triggered(true);
        record::retrieval("faq")
            .input("refunds")
            .start()
            .output(&json!([{"id": "d1", "score": 0.5}]));
        record::task("rank").input(&[2, 1]).start().output(&[1, 2]);
        record::custom("profile").emit();
        record::span("render", "page").emit();
    });
    let begins = events(&recorder.trace(), "span_begin");
    let found: Vec<_> = begins
        .iter()
        .map(|begin| json!([begin["span_type"], begin["name"], begin["metadata"]["input"]]))
        .collect();
    let expected = json!([
        ["guardrail", "on_topic", "Hi"],
        ["retrieval", "retrieval faq", "refunds"],
        ["task", "rank", [2, 1]],
        ["custom", "profile", null],
        ["render", "page", null]
    ]);
    assert_eq!(json!(found), expected);
    assert_eq!(begins[0]["metadata"]["triggered"], true);
    assert_eq!(begins[2]["metadata"]["output"], json!([1, 2]));
}

#[test]
fn a_failed_tool_is_incomplete_with_its_error() {
    let recorder = Recorder::new();
    recorder.run().scope(|_| record::tool("book").call(|_| Err::<(), _>("No rooms"))).unwrap_err();
    let call = &events(&recorder.trace(), "function_call_event")[0];
    assert_eq!(
        [&call["function"], &call["status"], &call["error"]],
        ["book", "incomplete", "No rooms"]
    );
}

#[test]
fn a_conversation_of_1000_messages_keeps_every_one_in_order() {
    let recorder = Recorder::new();
    let role = |number: usize| ["user", "assistant"][number % 2];
    recorder.run().scope(|_| {
        (0..1000).for_each(|number| {
            record::message(Message::new(role(number), [Part::text(number.to_string())]))
        });
    });
    let expected: Vec<_> = (0..1000).map(|number| format!("{}: {number}", role(number))).collect();
    assert_eq!(transcript(&recorder.trace()), expected);
}

#[test]
fn messages_recorded_by_hand_merge_with_those_of_model_calls() {
    let recorder = Recorder::new();
    recorder.run().scope(|run| {
        let question = Message::user("What is this?")
            .with(Part::uri("image/png", "https://example.com/a.png"));
        record::message(question.clone());
        ask_model(&mut vec![question], Part::text("A cat"));
        record::message(Message::assistant("A cat"));
        run.message(Message::assistant("Unsure").internal());
    });
    let trace = recorder.trace();
    assert_eq!(transcript(&trace), ["user: What is this?", "assistant: A cat"]);
    let messages = events(&trace, "message_event");
    assert_eq!(messages[0]["item"]["content"][1]["image_url"], "https://example.com/a.png");
    assert_eq!(messages[2]["metadata"]["internal"], true);
    assert_eq!(trace.spans()[0].span_type.as_deref(), Some("side_call"));
}

#[test]
fn feedback_after_the_run_revises_its_trace() {
    let recorder = Recorder::new();
    let run = recorder.run().scope(|run| {
        ask_model(&mut vec![Message::user("Hello")], Part::text("Hi!"));
        record::signal("mood", "calm");
        run.clone()
    });
    assert_eq!(events(&recorder.trace(), "custom").len(), 1);
    run.feedback("stars", Score::from(4).with_explanation("Quick"));
    let custom = events(&recorder.trace(), "custom");
    assert_eq!([&custom[0]["name"], &custom[1]["name"]], ["signal", "feedback"]);
    assert_eq!(custom[0]["data"], json!({"name": "mood", "score.label": "calm"}));
    assert_eq!(
        custom[1]["data"],
        json!({"name": "stars", "score.value": 4.0, "explanation": "Quick"})
    );
}

#[test]
fn input_and_output_cost_reach_the_trace_and_add_up() {
    let recorder = Recorder::new();
    let mut usage = Usage::new(9, 2);
    (usage.input_cost, usage.output_cost) = (Some(0.25), Some(0.5));
    recorder.run().scope(|_| _ = record::model("openai", "m").start().usage(&usage));
    let cost = recorder.trace().model_calls().next().unwrap().cost().unwrap();
    assert_eq!((cost.input, cost.output, cost.total), (Some(0.25), Some(0.5), 0.75));
}

#[test]
fn a_turn_has_its_question_and_its_answer_and_no_other_message() {
    let (recorder, question) = (Recorder::new(), r#"{"query": "red shoes"}"#);
    record::turn(question).conversation("c-1").provider(&recorder.provider).scope(|turn| {
        let mut history = vec![Message::user("Search for red shoes.")];
        ask_model(&mut history, Part::text("A draft."));
        history.push(Message::user("Try again."));
        ask_model(&mut history, Part::text("Two pairs."));
        turn.output("We have two pairs.");
    });
    let trace = recorder.trace();
    assert_eq!(transcript(&trace), [&format!("user: {question}"), "assistant: We have two pairs."]);
    assert_eq!(
        (trace.extra("conversation_id"), trace.diagnostics()),
        (Some(&json!("c-1")), vec![])
    );
}
