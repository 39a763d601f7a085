use serde_json::{Value, json};
use spanbridge::analysis::{Summary, plain_messages, to_chat};

use crate::support::*;

#[test]
fn every_tool_call_of_a_recording_is_followed_by_its_result_even_when_it_failed() {
    let chat: Value =
        serde_json::from_str(&printed(&["convert", "--to", "chat", FAILURE], &[])).unwrap();
    let mut due = Vec::new();
    for message in chat["messages"].as_array().unwrap() {
        if message["role"] == "tool" {
            assert_eq!(&message["tool_call_id"], due.remove(0));
        } else {
            assert_eq!(due, [] as [&Value; 0]);
            due.extend(
                message["tool_calls"].as_array().into_iter().flatten().map(|call| &call["id"]),
            );
        }
    }
    assert!(chat["messages"].to_string().contains("No rooms in Atlantis"));
    let tool = &chat["tools"][0];
    assert_eq!(
        (&tool["type"], &tool["function"]["parameters"]["type"]),
        (&json!("function"), &json!("object"))
    );
}

#[test]
fn a_reply_is_one_message_and_keeps_its_attachments_but_not_its_reasoning() {
    let chat = to_chat(&trace(json!({"items": [
        {"role": "user", "content": [
            {"text": "See"}, {"image_url": "data:,x"}, {"file_url": "data:audio/wav;base64,AA"},
        ]},
        {"role": "assistant", "content": [{"type": "reasoning_text", "text": "Hm"}]},
        {"call_id": "a", "name": "f", "arguments": "1"},
        message("assistant", "Looking"),
        {"call_id": "b", "name": "f", "arguments": "2"},
        {"call_id": "a", "output": "A"},
        {"call_id": "b", "output": [{"text": "B"}]},
    ]})));
    let call = |id, arguments| json!({"id": id, "type": "function", "function": {"name": "f", "arguments": arguments}});
    let expected = json!({"messages": [
        {"role": "user", "content": [
            {"type": "text", "text": "See"},
            {"type": "image_url", "image_url": {"url": "data:,x", "detail": "auto"}},
            {"type": "input_audio", "input_audio": {"data": "AA", "format": "wav"}},
        ]},
        {"role": "assistant", "content": "Looking", "tool_calls": [call("a", "1"), call("b", "2")]},
        {"role": "tool", "content": "A", "tool_call_id": "a"},
        {"role": "tool", "content": "B", "tool_call_id": "b"},
    ]});
    assert_eq!(json!(chat), expected);
}

#[test]
fn plain_messages_are_the_main_agents_alone() {
    let messages = plain_messages(&converted(DELEGATE));
    let roles: Vec<_> = messages.iter().map(|message| message.role).collect();
    assert_eq!(roles, ["system", "user", "assistant", "tool", "assistant"]);
    assert!(messages[2].content.starts_with("ask_researcher({"));
    assert_eq!(messages[3].content, "Oslo is mild and grey.");
}

#[test]
fn calls_that_did_not_run_in_the_trace_are_part_of_the_conversation() {
    let call = |name, status, asked_by: Option<&str>| {
        json!({"name": name, "data": {
            "call_id": name, "function": "f", "arguments": "[1]", "result": "R", "status": status,
            "model_call_id": asked_by,
        }})
    };
    let trace = trace(json!({"items": [], "events": [
        {"item": message("user", "Q")},
        call("earlier_function_call", "completed", None),
        call("structured_output", "in_progress", Some("m")),
    ]}));
    let contents: Vec<_> =
        plain_messages(&trace).into_iter().map(|message| message.content).collect();
    assert_eq!(contents, ["Q", "f([1])", "R", "f([1])"]);
    let summary = Summary::of(&trace);
    assert_eq!((summary.tool_calls, summary.final_output), (0, Some(json!([1]))));
}

#[test]
fn a_chats_messages_and_tools_can_be_read_without_json() {
    let chat = to_chat(&converted(DELEGATE));
    let roles: Vec<_> = chat.messages().iter().map(|message| message.role).collect();
    assert_eq!(roles, ["system", "user", "assistant", "tool", "assistant"]);
    let [request, result] = [2, 3].map(|at| &chat.messages()[at]);
    assert_eq!(request.tool_calls[0]["id"].as_str(), result.tool_call_id.as_deref());
    assert_eq!(result.content, "Oslo is mild and grey.");
    assert_eq!(json!(chat.tools()), json!(chat)["tools"]);
}
