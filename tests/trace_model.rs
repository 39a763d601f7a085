//! The native model: reading and writing, ordering events, deriving items, and the helpers.

use serde_json::{Value, json};
use spanbridge::Trace;
use spanbridge::trace::{
    Compaction, CompactionStrategy, CustomEvent, DiagnosticCode, ErrorEvent, Event,
    FunctionCallEvent, Item, Message, ModelCallEvent, ModelUsage, Object, Role, SpanBegin, SpanEnd,
};

fn message(role: &str, text: &str) -> Value {
    json!({"type": "message", "id": text, "status": "completed", "role": role, "content": [{"type": "text", "text": text}]})
}

fn said(text: &str, second: u32, span: Option<&str>) -> Value {
    json!({"type": "message_event", "id": text, "timestamp": format!("2026-01-01T00:00:{second:02}Z"), "span_id": span, "item": message("user", text)})
}

fn from_events(events: Value) -> Trace {
    Trace::from_events(serde_json::from_value(events).unwrap(), None).unwrap()
}

fn texts(items: &[Item]) -> Vec<String> {
    items.iter().filter_map(Item::as_message).map(|message| message.text()).collect()
}

#[test]
fn reading_and_writing_loses_nothing() {
    let trace: Value =
        serde_json::from_str(include_str!("convert/every-field.trace.json")).unwrap();
    assert_eq!(json!(serde_json::from_value::<Trace>(trace.clone()).unwrap()), trace);
}

#[test]
fn defaults_are_filled_in_and_unknown_types_are_named() {
    let bare = json!({"items": [{"role": "assistant", "content": [{"text": "a"}]}, {"call_id": "c", "output": "r"}], "events": [{"message": "m"}, {"message": "m"}]});
    let written = json!(serde_json::from_value::<Trace>(bare).unwrap());
    assert_eq!(written["FORMAT"], "open_responses");
    assert_eq!(written["items"][0]["content"][0]["type"], "output_text");
    assert_eq!(written["items"][1]["type"], "function_call_output");
    assert_ne!(written["events"][0]["id"], written["events"][1]["id"]);
    let error =
        serde_json::from_value::<Item>(json!({"role": "user", "content": [{"type": "hologram"}]}))
            .unwrap_err();
    assert!(error.to_string().contains("hologram"));
}

#[test]
fn events_are_ordered_within_their_spans_and_items_come_from_one() {
    let edge = |kind: &str, second: u32| json!({"type": kind, "id": kind, "span_id": "s", "name": "n", "span_type": "agent", "timestamp": format!("2026-01-01T00:00:{second:02}Z")});
    let trace = from_events(json!([
        said("late", 3, None),
        edge("span_end", 4),
        said("inner", 9, Some("s")),
        edge("span_begin", 2),
        said("early", 1, None),
        said("tied", 1, None)
    ]));
    let ids: Vec<_> = trace.events().iter().map(|event| &event.id).collect();
    assert_eq!(ids, ["early", "tied", "span_begin", "inner", "span_end", "late"]);
    assert_eq!(texts(&trace.items), ["early", "tied", "late"]);
    let [child] = &trace.spans()[..] else { panic!("one child") };
    assert_eq!(
        (texts(&child.items), child.span_type.as_deref()),
        (vec!["inner".to_owned()], Some("agent"))
    );
}

#[test]
fn some_timestamps_and_not_others_is_an_error() {
    let events: Vec<Event> =
        serde_json::from_value(json!([said("a", 1, None), {"id": "b", "message": "m"}])).unwrap();
    assert_eq!(Trace::from_events(events, None).unwrap_err().event_id, "b");
}

#[test]
fn without_message_events_items_come_from_model_calls_across_compactions() {
    let call = |input: &[&str], output: &str| {
        let input: Vec<_> = input.iter().map(|text| message("user", text)).collect();
        json!({"model": "m", "input_context": input, "output_items": [message("user", output)]})
    };
    let trace = from_events(json!([
        call(&["a"], "b"), call(&["a", "b", "c"], "d"), {"strategy": "trim"}, call(&["c", "d", "e"], "f"),
        {"strategy": "summary"}, call(&["sum"], "g"),
    ]));
    assert_eq!(texts(&trace.items), ["a", "b", "c", "d", "e", "f", "sum", "g"]);
}

#[test]
fn the_helpers_see_turns_calls_and_texts() {
    let call =
        |id: &str, name: &str| json!({"call_id": id, "name": name, "arguments": r#"{"n":1}"#});
    let items = json!([message("system", "s"), message("assistant", "hi"), message("user", "a"), call("1", "f"), call("2", "g"), {"call_id": "1", "output": "r"}, message("assistant", "b"), message("user", "c")]);
    let trace = Trace::from_items(serde_json::from_value(items).unwrap());
    assert_eq!(
        (texts(trace.preamble()), trace.first_system_prompt()),
        (vec!["s".into(), "hi".into()], Some("s".into()))
    );
    assert_eq!(
        (trace.last_user_text(), trace.last_assistant_text()),
        (Some("c".into()), Some("b".into()))
    );
    assert_eq!((trace.assistant_messages().count(), trace.function_outputs().count()), (1, 1));
    assert_eq!(trace.function_output("1").unwrap().output.text(), "r");
    assert_eq!(
        trace.function_calls_named("g").next().unwrap().parsed_arguments().unwrap(),
        json!({"n": 1})
    );
    let [first, second] = trace.turns()[..] else { panic!("two turns") };
    let answered: Vec<_> =
        first.function_call_pairs().iter().map(|(_, output)| output.is_some()).collect();
    assert_eq!(
        (answered, first.function_call_pairs()),
        (vec![true, false], trace.function_call_pairs())
    );
    assert!(second.assistant_items.is_empty() && trace.spans().is_empty());
}

#[test]
fn a_count_may_be_written_with_a_point_but_must_be_whole() {
    let total = |count: Value| {
        let trace = json!({"items": [], "metadata": {"total_tokens": count}});
        serde_json::from_value::<Trace>(trace).map(|trace| trace.metadata.unwrap().total_tokens)
    };
    assert_eq!(total(json!(30.0)).unwrap(), Some(30));
    assert_eq!(total(json!(u64::MAX)).unwrap(), Some(u64::MAX));
    assert_eq!(total(Value::Null).unwrap(), None);
    for wrong in [json!(30.5), json!(-1), json!(1e30)] {
        assert_eq!(
            total(wrong.clone()).unwrap_err().to_string(),
            format!("{wrong} is not a count")
        );
    }
}

#[cfg(feature = "schema")]
#[test]
fn the_published_schema_is_that_of_the_types() {
    let published: Value = serde_json::from_str(include_str!("../docs/trace.schema.json")).unwrap();
    assert!(published == Trace::json_schema(), "run: cargo run -- schema > docs/trace.schema.json");
}

#[test]
fn times_are_read_with_any_zone_or_none_up_to_the_last_year() {
    let nanos =
        |text: &str| text.parse::<spanbridge::trace::Timestamp>().map(|time| time.unix_nanos());
    for text in ["1970-01-01T00:00:01.5Z", "1970-01-01T02:00:01.5+02:00", "1970-01-01 00:00:01.5"] {
        assert_eq!(nanos(text), Ok(1_500_000_000));
    }
    assert_eq!(nanos("9999-12-31T23:59:59Z"), Ok(253_402_300_799_000_000_000));
    assert!(nanos("yesterday").is_err());
}

#[test]
fn constructors_give_the_events_of_the_format() {
    let [question, answer] =
        [Role::User, Role::Assistant].map(|role| Message::from_text("m", role, "Hi"));
    let call = ModelCallEvent::new("m", [question.clone()], [answer.clone()]);
    let events = [
        Event::new("1", SpanBegin::new("agent", "helper").into()).with_span_id("s"),
        Event::new("2", call.with_usage(ModelUsage::new(3, 1)).into()).with_meta("provider", "p"),
        Event::new("3", FunctionCallEvent::new("c", "f", "{}", "ok").into()),
        Event::new("4", Compaction::new(CompactionStrategy::Summary).into()),
        Event::new("5", ErrorEvent::new("no").into()),
        Event::new("6", CustomEvent::new("tick", Object::new()).into()),
        Event::new("7", SpanEnd::new().into())
            .with_span_id("s")
            .with_timestamp("2026-01-01T00:00:00Z".parse().unwrap()),
    ];
    let expected = json!([
        {"type": "span_begin", "id": "1", "span_id": "s", "name": "helper", "span_type": "agent"},
        {"type": "model_call_event", "id": "2", "model": "m", "input_context": [Item::from(question)], "output_items": [Item::from(answer)],
            "usage": {"num_prompt_tokens": 3, "num_completion_tokens": 1}, "metadata": {"provider": "p"}},
        {"type": "function_call_event", "id": "3", "call_id": "c", "function": "f", "arguments": "{}", "result": "ok", "status": "completed"},
        {"type": "compaction", "id": "4", "strategy": "summary"},
        {"type": "error", "id": "5", "message": "no"},
        {"type": "custom", "id": "6", "name": "tick", "data": {}},
        {"type": "span_end", "id": "7", "span_id": "s", "timestamp": "2026-01-01T00:00:00Z"},
    ]);
    assert_eq!(json!(events), expected);
}

#[test]
fn diagnostic_codes_are_typed_and_each_is_in_the_manual() {
    let listed =
        ["usage_missing", "from_elsewhere"].map(|code| json!({"code": code, "message": ""}));
    let trace = json!({"items": [], "metadata": {"extra": {"diagnostics": listed}}});
    let diagnostics = serde_json::from_value::<Trace>(trace).unwrap().diagnostics();
    let kinds: Vec<_> = diagnostics.iter().map(|diagnostic| diagnostic.kind()).collect();
    assert_eq!(kinds, [Some(DiagnosticCode::UsageMissing), None]);
    for code in DiagnosticCode::ALL {
        let row = format!("| `{}` |{} |", code.as_str(), if code.is_loss() { " yes" } else { "" });
        assert!(include_str!("../docs/diagnostics.md").contains(&row), "{row}");
    }
}
