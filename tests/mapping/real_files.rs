//! What real files hold in place of plain messages: speech, placeholders and other encodings.

use serde_json::{Value, json};

use crate::support::*;

const ASKED: &str = "When does the ferry leave?";
const SAID: &str = "The next one leaves at twenty past two.";

fn replying(reply: Value) -> Record {
    let content =
        json!({"gen_ai.input.messages": messages(&[QUESTION]), "gen_ai.output.messages": reply});
    bare_chat(1).tokens(9, 9).with(content)
}

#[test]
fn a_transcript_is_what_was_said() {
    let audio =
        json!({"type": "blob", "modality": "audio", "mime_type": "audio/pcm", "content": "AAAA"});
    for reply in [
        json!({"role": "assistant", "content": null, "audio": {"id": "a", "data": "AAAA", "transcript": SAID}}),
        json!({"role": "assistant", "parts": [audio, {"type": "transcription", "content": SAID}]}),
        json!({"role": "assistant", "content": [{"type": "output_audio", "transcript": SAID}]}),
        json!({"role": "assistant", "content": [{"type": "audio", "data": "AAAA", "transcript": SAID}]}),
    ] {
        assert_eq!(
            spoken(&convert(&[replying(reply.to_string().into())])),
            [QUESTION, ANSWER],
            "{reply}"
        );
    }
}

#[test]
fn a_realtime_turn_is_a_question_and_calls_with_or_without_usage() {
    let of_kind = |id, kind: &str| span(id, "s").with(json!({"openinference.span.kind": kind}));
    let trace = convert(&[
        of_kind(1, "AUDIO").during(1, 9).with(json!({"llm.model_name": "m"})),
        of_kind(2, "USER").under(1).with(json!({"input.audio.transcript": ASKED})),
        of_kind(3, "LLM")
            .under(1)
            .with(json!({"llm.model_name": "m", "output.audio.transcript": SAID})),
    ]);
    assert_eq!(
        (spoken(&trace), usages(&trace)),
        (vec![QUESTION.into(), ANSWER.into()], vec![None])
    );
    let generation = chat(1, &[QUESTION], &[ANSWER])
        .with(json!({"gen_ai.operation.name": "realtime_inference"}));
    assert_eq!(usages(&convert(&[generation])), [None]);
}

#[test]
fn nobody_said_a_placeholder() {
    for placeholder in [
        "<AsyncAPIResponse [200 OK] type=<class 'Response'>>",
        "\"<generator object chat at 0x7f01>\"",
        "[Filtered]",
        "[Scrubbed due to 'password']",
        r#"{"model": "m", "created": 1}"#,
    ] {
        let trace = convert(&[replying(placeholder.into())]);
        assert_eq!(spoken(&trace), [QUESTION], "{placeholder}");
        assert!(diagnostic(&trace, "content_not_captured").is_some(), "{placeholder}");
    }
    for words in [r#"{"model": "Corolla", "year": 2020}"#, "<b>Response [200]</b>"] {
        assert_eq!(convert(&[replying(words.into())]).last_assistant_text().unwrap(), words);
    }
}

#[test]
fn a_pointer_to_the_messages_is_reported_as_that() {
    for attributes in [
        json!({"gen_ai.input.messages": "s3://bucket/in.json"}),
        json!({"gen_ai.input.messages": "stored apart", "_MS.GenAIContentId": "c"}),
    ] {
        let trace = convert(&[bare_chat(1).tokens(1, 1).with(attributes)]);
        let codes = Vec::from_iter(trace.diagnostics().into_iter().map(|it| it.code));
        assert_eq!((trace.items.len(), codes), (0, vec!["content_by_reference".into()]));
    }
}

#[test]
fn a_reply_is_taken_out_of_one_more_layer() {
    let asked = || bare_chat(1).with(json!({"gen_ai.prompt": ASKED}));
    let message = json!({"role": "assistant", "content": SAID}).to_string();
    for call in [
        asked().with(json!({"gen_ai.completion": [SAID]})),
        asked().with(json!({"gen_ai.completion": json!({"content": SAID}).to_string()})),
        asked().with(json!({"acme.output.text": SAID})),
        asked().event("gen_ai.choice", json!({"index": 0, "message": message})),
    ] {
        assert_eq!(spoken(&convert(std::slice::from_ref(&call))), [QUESTION, ANSWER], "{}", call.0);
    }
    let list = r#"["north", "south"]"#;
    let trace = convert(&[asked().with(json!({"gen_ai.completion": list}))]);
    assert_eq!(trace.last_assistant_text().unwrap(), list);
}

#[test]
fn a_model_span_may_hold_its_tool_call_or_the_whole_loop() {
    let call = json!({"gen_ai.tool.name": "times", "gen_ai.tool.call.arguments": "{\"pier\":1}"});
    let expected = [QUESTION, "times{\"pier\":1} -> 14:20", ANSWER];
    let whole = chat(1, &[QUESTION], &[ANSWER]).during(1, 9);
    let on_one_span =
        whole.clone().with(call.clone()).with(json!({"gen_ai.tool.call.result": "14:20"}));
    assert_eq!(spoken(&convert(&[on_one_span])), expected);
    assert_eq!(
        spoken(&convert(&[whole, ran(2, "times", "{\"pier\":1}", "14:20").under(1)])),
        expected
    );
    let asking = bare_chat(1).with(json!({"gen_ai.prompt": ASKED})).with(call);
    let run = tool(3, "times").with(json!({"gen_ai.tool.call.result": "14:20"}));
    assert_eq!(spoken(&convert(&[asking, run])), expected[..2]);
}

#[test]
fn a_guessed_key_names_a_tool_only_where_the_spans_name_does_not() {
    for (span_name, key, name) in [
        ("times", "acme.function.name", "times"),
        ("times", "code.function.name", "times"),
        ("run_function", "acme.function.name", "other"),
        ("step 1", "acme.tool_name", "other"),
    ] {
        let run = span(1, span_name).with(json!({"openinference.span.kind": "TOOL", key: "other"}));
        assert_eq!(tool_calls(&convert(&[run]))[0].function, name, "{span_name} {key}");
    }
}

#[test]
fn a_span_that_builds_a_client_is_no_call() {
    let factory = span(2, "get_llm").under(1).with(json!({
        "openinference.span.kind": "LLM", "input.value": "{}", "output.value": r#"{"model_name": "m", "temperature": 0}"#,
    }));
    let trace = convert(&[bare_request(), factory, chat(4, &[QUESTION], &[ANSWER]).under(1)]);
    assert_eq!((spoken(&trace), usages(&trace).len()), (vec![QUESTION.into(), ANSWER.into()], 1));
}

#[test]
fn a_run_that_fails_before_its_first_call_is_a_trace() {
    let chain = span(1, "chain").with(json!({"openinference.span.kind": "CHAIN"}));
    assert_eq!(convert_text(&to_lines(std::slice::from_ref(&chain))), []);
    let trace = convert(&[chain.failed("no such tool")]);
    assert_eq!(trace.metadata.unwrap().error.unwrap(), "no such tool");
}

#[test]
fn an_agent_without_calls_has_what_its_envelopes_name() {
    let values = json!({"input.value": json!({"user_query": ASKED, "id": "7"}).to_string(), "output.value": json!({"response": SAID}).to_string()});
    assert_eq!(spoken(&convert(&[agent(1, "a").with(values)])), [QUESTION, ANSWER]);
}

#[test]
fn an_input_that_is_not_understood_starts_no_turn() {
    let later = bare_chat(4).under(1).with(json!({"gen_ai.input.messages": r#"{"keys": 2}"#, "gen_ai.output.messages": messages(&[ANSWER])}));
    let trace = convert(&[
        bare_request(),
        chat(2, &[QUESTION], &["assistant: Let me look."]).under(1),
        later,
    ]);
    assert_eq!(spoken(&trace), [QUESTION, "assistant: Let me look.", ANSWER]);
    assert!(diagnostic(&trace, "content_not_understood").is_some());
}

#[test]
fn an_internal_message_is_not_the_answer_even_where_a_model_wrote_it() {
    let thought = "assistant: The customer seems rushed.";
    let recorded = span(8, "m").under(1).with(json!({
        "gen_ai.operation.name": "message", "gen_ai.message.internal": true, "gen_ai.input.messages": messages(&[thought]),
    }));
    let calls = [
        chat(2, &[QUESTION], &[ANSWER]).under(1),
        chat(3, &[QUESTION, ANSWER], &[thought]).under(1),
    ];
    let trace = convert(&[bare_request(), calls[0].clone(), calls[1].clone(), recorded]);
    assert_eq!(
        outline(&trace),
        [QUESTION, ANSWER, "<side_call side_call>", &format!(" {thought}")]
    );
}

#[test]
fn a_result_that_was_not_recorded_is_marked_and_an_empty_one_is_not() {
    let marks = |run: Record| convert(&[run]).events()[0].meta("result_missing").cloned();
    assert_eq!([marks(tool(1, "t")), marks(ran(1, "t", "{}", ""))], [Some(json!(true)), None]);
}

#[test]
fn a_call_that_is_internal_on_both_sides_is_a_side_call() {
    let (review, verdict) = ("user: Review the reply.", "assistant: The tone of it is fine.");
    let internal = |id, line| {
        let marks = json!({"gen_ai.operation.name": "message", "gen_ai.message.internal": true});
        span(id, "m").under(1).with(marks).with(json!({"gen_ai.input.messages": messages(&[line])}))
    };
    let calls = [chat(2, &[QUESTION], &[ANSWER]).under(1), chat(5, &[review], &[verdict]).under(1)];
    let trace = convert(
        &[&[bare_request(), internal(4, review), internal(7, verdict)], &calls[..]].concat(),
    );
    let are_main = model_calls(&trace).into_iter().map(|(event, _)| event.span_id.is_none());
    assert_eq!((Vec::from_iter(are_main), is_guess(&trace)), (vec![true, false], false));
}

#[test]
fn messages_whose_every_text_was_replaced_are_none_and_the_loss_is_reported() {
    let hidden = chat(1, &["user: redacted-by-litellm"], &["assistant: redacted-by-litellm"]);
    let cut = bare_chat(1).with(json!({"gen_ai.prompt": "<truncated due to size exceeding limit>", "gen_ai.completion": SAID}));
    for (call, said) in [(hidden, &[][..]), (cut, &[ANSWER])] {
        let trace = convert(&[call]);
        assert_eq!(spoken(&trace), said);
        assert!(diagnostic(&trace, "content_not_captured").is_some());
    }
}

#[test]
fn livekits_transcript_of_the_user_is_the_question() {
    let heard = span(2, "user_turn").under(1).with(json!({"lk.user_transcript": ASKED}));
    let spoke = bare_chat(3).under(1).with(json!({"lk.response.text": SAID}));
    let in_scope = r#"{"scope":{"name":"livekit-agents"},"spans""#;
    let lines = to_lines(&[bare_request(), heard, spoke]).replace(r#"{"spans""#, in_scope);
    assert_eq!(spoken(&convert_text(&lines)[0]), [QUESTION, ANSWER]);
}
