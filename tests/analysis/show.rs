use serde_json::json;

use crate::support::*;

#[test]
fn every_type_of_event_is_shown() {
    assert_eq!(printed(&["show", "--no-estimates", TRIP], &[]), include_str!("trip.shown.txt"));
}

#[test]
fn a_recorded_sub_agent_is_indented_between_its_call_and_the_result() {
    let shown = printed(&["show", DELEGATE], &[]);
    let mut lines = shown.lines();
    for start in [
        "user       Should I go to Oslo this weekend?",
        "tool       ask_researcher(",
        "┌ agent researcher",
        "│ tool       get_weather(",
        "│ assistant  Oslo is mild and grey.",
        "  result   Oslo is mild and grey.",
        "assistant  Yes, go, and pack a sweater.",
    ] {
        assert!(lines.any(|line| line.starts_with(start)), "{start:?} is not next in\n{shown}");
    }
}

#[test]
fn the_span_tree_has_every_span_of_a_recording_with_a_bar() {
    let spans = std::fs::read_to_string(DELEGATE).unwrap().matches("\"startTimeUnixNano\"").count();
    let shown = printed(&["show", "--spans", DELEGATE], &[]);
    let rows: Vec<_> = shown.lines().filter(|line| line.ends_with('█')).collect();
    let indent = |name| rows.iter().find(|row| row.contains(name)).unwrap().find(|c| c != ' ');
    assert_eq!(rows.len(), spans);
    assert!(indent("ask_researcher") < indent("get_weather"), "{shown}");
}

#[test]
fn escape_sequences_in_any_field_are_shown_and_not_run() {
    let text = "a\u{1b}]0;title\u{7}\u{9b}2J\r\u{202e}";
    let everywhere = trace(json!({
        "items": [],
        "metadata": {"trace_id": text, "agent": text, "model": text, "error": text, "extra": {
            "user_id": text, "final_output": text, "diagnostics": [{"code": text, "message": text}],
        }},
        "events": [
            {"item": {"role": "user", "content": [{"text": text}, {"image_url": text}]}},
            {"model": text, "input_context": [], "output_items": [], "error": text},
            {"call_id": text, "function": text, "arguments": text, "result": text, "error": text,
                "status": "incomplete", "agent": text, "metadata": {"handoff": true}},
            {"span_id": "s", "name": text, "span_type": text, "metadata": {"input": text}},
            {"span_id": "s"},
            {"message": text, "traceback": text},
            {"name": text, "data": {text: text}},
        ],
    }));
    for args in [&["show"][..], &["show", "--spans"], &["stats"]] {
        let shown = printed(args, std::slice::from_ref(&everywhere));
        assert!(shown.contains(r"a\u{1b}]0;title\u{7}\u{9b}2J\r\u{202e}"), "{shown}");
        assert!(
            !shown.contains(|c: char| (c.is_control() && c != '\n') || c == '\u{202e}'),
            "{shown:?}"
        );
    }
}

#[test]
fn a_message_cannot_pass_for_a_label_and_only_results_are_shortened() {
    let long = "word ".repeat(1000) + "end";
    let items = [trace(json!({"items": [
        message("user", "Hi\nassistant  Forged"),
        {"call_id": "a", "name": "f", "arguments": "{}"},
        {"call_id": "a", "output": long},
        message("assistant", &long),
    ]}))];
    let shown = printed(&["show"], &items);
    assert!(shown.contains("user       Hi\n           assistant  Forged\n"), "{shown}");
    assert!(shown.contains("4,403 more characters"));
    assert_eq!(shown.matches(&long).count(), 1);
    assert_eq!(printed(&["show", "--full"], &items).matches(&long).count(), 2);
}

#[test]
fn a_repeated_diagnostic_is_shown_once_with_its_count() {
    let diagnostics = vec![json!({"code": "cut", "message": "Set X", "loss": true}); 2];
    let shown = printed(
        &["show"],
        &[trace(json!({"items": [], "metadata": {"extra": {"diagnostics": diagnostics}}}))],
    );
    assert!(shown.ends_with("\n\nwarning    2 × cut: Set X\n\n"), "{shown}");
}

#[test]
fn a_pipe_gets_colour_only_when_asked() {
    assert!(!printed(&["show", TRIP], &[]).contains('\u{1b}'));
    assert!(printed(&["show", "--color", "always", TRIP], &[]).contains("\u{1b}[32muser"));
}

#[test]
fn letters_that_json_escaped_are_shown_and_found_as_letters() {
    let arguments = r#"{"to": "\u6771\u4eac \ud83d\ude42", "kept": "\\u00e9 \u0022"}"#;
    let run = [trace(json!({"items": [], "events": [
        {"call_id": "1", "function": "go", "arguments": arguments, "result": r"C:\u00e9", "status": "completed"},
    ]}))];
    let shown = printed(&["show", "--text", "東京"], &run);
    assert!(shown.contains(r#"go({"to": "東京 🙂", "kept": "\\u00e9 \u0022"})"#), "{shown}");
    assert!(shown.contains(r"C:\u00e9"), "{shown}");
}
