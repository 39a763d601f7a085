//! One conversation gives the same items in every provider's and framework's form.

mod encodings;

use serde_json::{Value, json};
use spanbridge::trace::Part;

use crate::support::*;

fn sent(input: &Value) -> spanbridge::Trace {
    convert(&[bare_chat(1).with(json!({"input.value": input.to_string()}))])
}

#[test]
fn every_request_shape_gives_the_same_conversation() {
    let (arguments, text) = (json!({"a": 1}), r#"{"a":1}"#);
    let lc = |class: &str, kwargs| json!({"lc": 1, "type": "constructor", "id": ["langchain", class], "kwargs": kwargs});
    let shapes = [
        (
            "openai chat",
            json!({"messages": [
            {"role": "system", "content": "s"}, {"role": "user", "content": [{"type": "text", "text": "u"}]},
            {"role": "assistant", "content": null, "tool_calls": [{"id": "c", "type": "function", "function": {"name": "f", "arguments": text}}]},
            {"role": "tool", "tool_call_id": "c", "content": "r"}]}),
        ),
        (
            "openai functions",
            json!([
            {"role": "system", "content": "s"}, {"content": "u"},
            {"role": "assistant", "function_call": {"name": "f", "arguments": text}}, {"role": "function", "name": "f", "content": "r"}]),
        ),
        (
            "openai responses",
            json!({"instructions": "s", "input": [
            {"role": "user", "content": "u"}, {"type": "reasoning", "summary": [{"type": "summary_text", "text": "hm"}]},
            {"type": "function_call", "id": "fc", "call_id": "c", "name": "f", "arguments": text},
            {"type": "function_call_output", "call_id": "c", "output": "r"}]}),
        ),
        (
            "anthropic",
            json!({"system": [{"type": "text", "text": "s"}], "messages": [
            {"role": "user", "content": "u"},
            {"role": "assistant", "content": [{"type": "thinking", "thinking": "hm"}, {"type": "tool_use", "id": "c", "name": "f", "input": arguments}]},
            {"role": "user", "content": [{"type": "tool_result", "tool_use_id": "c", "content": [{"type": "text", "text": "r"}]}]}]}),
        ),
        (
            "gemini",
            json!({"systemInstruction": {"role": "user", "parts": [{"text": "s"}]}, "contents": [
            {"role": "user", "parts": [{"text": "u"}]},
            {"role": "model", "parts": [{"text": "hm", "thought": true}, {"text": null, "functionCall": {"name": "f", "args": arguments}}]},
            {"role": "user", "parts": [{"functionResponse": {"name": "f", "response": "r"}}]}]}),
        ),
        (
            "bedrock",
            json!({"system": [{"text": "s"}, {"cachePoint": {"type": "default"}}], "messages": [
            {"role": "user", "content": [{"text": "u"}]},
            {"role": "assistant", "content": [{"toolUse": {"toolUseId": "c", "name": "f", "input": arguments}}]},
            {"role": "user", "content": [{"toolResult": {"toolUseId": "c", "content": [{"text": "r"}]}}]}]}),
        ),
        (
            "langchain",
            json!({"messages": [[
            lc("SystemMessage", json!({"content": "s"})), ["human", "u"],
            {"type": "ai", "data": {"content": "", "tool_calls": [{"id": "c", "name": "f", "args": arguments}]}},
            {"type": "tool", "content": "r", "id": "run-1", "tool_call_id": "c"}]]}),
        ),
        (
            "printed Python",
            json!(
                "{'messages': [Message(_role=<Role.SYSTEM: 'system'>, _content=[Text(text='s')]), Message(role='user', content='u'), \
            Message(role='assistant', content=[Call(tool_name='f', arguments={'a': 1}, id='c')]), \
            Message(role='tool', content=[Result(result='r', origin=Call(tool_name='f', id='c'))])], 'on': <function f.<locals>.g at 0x1>}"
            ),
        ),
        (
            "ai sdk",
            json!({"system": "s", "messages": [
            {"role": "user", "content": "u"},
            {"role": "assistant", "content": [{"type": "tool-call", "toolCallId": "c", "toolName": "f", "input": arguments}]},
            {"role": "tool", "content": [{"type": "tool-result", "toolCallId": "c", "output": {"type": "text", "value": "r"}}]}]}),
        ),
    ];
    for (name, shape) in shapes {
        assert_eq!(outline(&sent(&shape)), ["system: s", "user: u", r#"f{"a":1} -> r"#], "{name}");
    }
}

#[test]
fn system_instructions_in_any_form_give_one_system_message() {
    let forms = [
        json!("s"),
        json!(["s"]),
        json!([{"type": "text", "content": "s"}]),
        json!(messages(&["system: s"])),
    ];
    for (instructions, input) in
        forms.iter().flat_map(|form| [(form, &["user: u"][..]), (form, &["system: s", "user: u"])])
    {
        let trace = convert(&[
            chat(1, input, &[]).with(json!({"gen_ai.system_instructions": instructions}))
        ]);
        assert_eq!(outline(&trace), ["system: s", "user: u"], "{instructions}");
    }
}

#[test]
fn media_of_every_kind_becomes_the_formats_parts() {
    let trace = sent(&json!([{"role": "user", "parts": [
        {"type": "blob", "modality": "image", "mime_type": "image/png", "content": "AAAA"},
        {"type": "uri", "modality": "video", "uri": "gs://v"},
        {"type": "file", "modality": "document", "file_id": "file-1"},
        {"type": "image_url", "image_url": {"url": "https://i", "detail": "low"}},
        {"type": "image", "source": {"type": "base64", "media_type": "image/gif", "data": "BBBB"}},
        {"type": "input_audio", "input_audio": {"data": "CCCC", "format": "wav"}},
        {"type": "hologram", "depth": 3},
    ]}]));
    let parts = json!([
        {"type": "input_image", "image_url": "data:image/png;base64,AAAA", "detail": "auto"},
        {"type": "input_video", "video_url": "gs://v"},
        {"type": "input_file", "file_id": "file-1"},
        {"type": "input_image", "image_url": "https://i", "detail": "low"},
        {"type": "input_image", "image_url": "data:image/gif;base64,BBBB", "detail": "auto"},
        {"type": "input_file", "file_url": "data:audio/wav;base64,CCCC"},
        {"type": "input_file", "unknown_part": {"type": "hologram", "depth": 3}},
    ]);
    assert_eq!(json!(trace.items[0])["content"], parts);
    assert!(diagnostic(&trace, "unknown_part").is_some());
}

#[test]
fn reasoning_stays_in_the_calls_output_and_out_of_the_conversation() {
    let thought = json!({"type": "reasoning", "summary": [{"type": "summary_text", "text": "hm"}]});
    let answer = json!({"type": "message", "role": "assistant", "content": [{"type": "output_text", "text": "b"}]});
    for output in [
        json!([{"role": "assistant", "parts": [{"type": "reasoning", "content": "hm"}, {"type": "text", "content": "b"}]}]),
        json!({"model": "m", "output": [thought, answer]}),
        json!({"choices": [{"message": {"content": "b", "reasoning_content": "hm"}}]}),
    ] {
        let trace =
            convert(&[bare_chat(1).with(json!({"gen_ai.output.messages": output.to_string()}))]);
        assert_eq!(outline(&trace), ["assistant: b"]);
        let [item] = &model_calls(&trace)[0].1.output_items[..] else {
            panic!("one item for {output}")
        };
        assert!(
            matches!(&item.as_message().unwrap().content[..], [Part::ReasoningText(thought), Part::OutputText(_)] if thought.text == "hm")
        );
    }
}

#[test]
fn alternative_choices_are_not_steps_of_the_conversation() {
    let choice = |text: &str| json!({"role": "assistant", "parts": [{"type": "text", "content": text}], "finish_reason": "stop"});
    let trace =
        convert(
            &[bare_chat(1).with(json!({"gen_ai.output.messages": [choice("a"), choice("b")]}))],
        );
    assert_eq!(outline(&trace), ["assistant: a"]);
    assert_eq!(
        model_calls(&trace)[0].0.meta("other_choices").unwrap()[0][0]["content"][0]["text"],
        "b"
    );
}

#[test]
fn a_refusal_is_a_refusal_part() {
    let output =
        json!({"choices": [{"message": {"role": "assistant", "content": null, "refusal": "No."}}]});
    let trace = convert(&[bare_chat(1).with(json!({"output.value": output.to_string()}))]);
    assert_eq!(json!(trace.items[0])["content"], json!([{"type": "refusal", "refusal": "No."}]));
}

#[test]
fn an_unknown_role_is_kept_beside_the_nearest_one() {
    let message = json!(sent(&json!([{"role": "critic", "content": "meh"}])).items[0]);
    assert_eq!((&message["role"], &message["source_role"]), (&json!("user"), &json!("critic")));
}
