//! Which calls are the conversation: by option, marker, structure, frame or circumstance.

use serde_json::{Value, json};
use spanbridge::Trace;
use spanbridge::convert::Converter;
use spanbridge::trace::EventKind;

use crate::support::*;

/// The type and the evidence of each span pair.
fn placed(trace: &Trace) -> Vec<String> {
    let begins = trace.events().iter().filter_map(|event| match &event.kind {
        EventKind::SpanBegin(begin) => {
            Some((begin.span_type.as_ref()?, event.meta("evidence")?.as_str()?))
        }
        _ => None,
    });
    begins.map(|(span_type, evidence)| format!("{span_type} by {evidence}")).collect()
}

/// An answer, and a longer review of it, with nothing to tell which the user saw.
fn reviewed() -> Vec<Record> {
    let prompt = "user: Review: The next one leaves at twenty past two.";
    let review = "assistant: The answer is plain and true to the timetable, but it names no pier.";
    vec![
        span(1, "request").during(1, 9),
        lone(2, "guide", QUESTION, ANSWER),
        lone(3, "critic", prompt, review),
    ]
}

#[test]
fn a_guess_says_so_and_either_option_settles_it() {
    let (guessed, lines) = (convert(&reviewed()), to_lines(&reviewed()));
    assert_eq!(placed(&guessed), ["side_call by circumstance"]);
    assert!(is_guess(&guessed) && !guessed.diagnostics().iter().any(|it| it.loss));
    let converter = || Converter::new().with_reader("test", lines.as_bytes());
    for converter in [converter().with_main("guide"), converter().with_side_call("critic")] {
        let trace = converter.collect().unwrap().remove(0);
        assert_eq!(spoken(&trace), [QUESTION, ANSWER]);
        assert_eq!((placed(&trace), is_guess(&trace)), (vec!["side_call by option".into()], false));
    }
}

#[test]
fn the_frame_returns_the_answer_wherever_it_stands() {
    let (question, answer) = (&QUESTION[6..], &ANSWER[11..]);
    let review = "The answer is plain and true to the timetable, but it names no pier.";
    for output in [
        json!(answer),
        json!("The next one leaves at tw..."),
        json!({"answer": answer, "review": review}),
        json!({"messages": [{"role": "assistant", "content": answer}], "review": review}),
        json!(format!("Result(text='{answer}', id=7)")),
    ] {
        let trace =
            convert(&[&[request(json!(question), output.clone())], &reviewed()[1..]].concat());
        assert_eq!(spoken(&trace), [QUESTION, ANSWER], "{output}");
        assert_eq!((placed(&trace), is_guess(&trace)), (vec!["side_call by frame".into()], false));
    }
}

#[test]
fn a_template_stays_in_the_context_and_the_frames_input_is_the_message() {
    let prompt = "user: Timetable: 14:20, 15:20\nQuestion: When does the ferry leave?";
    let trace = convert(&[
        request(json!({"args": [&QUESTION[6..], "T-1"]}), json!("ok")),
        lone(2, "guide", prompt, ANSWER),
    ]);
    assert_eq!(spoken(&trace), [QUESTION, ANSWER]);
    assert_eq!(trace.events()[1].meta("evidence"), Some(&json!("frame")));
    assert_eq!(describe(&model_calls(&trace)[0].1.input_context[1]), prompt);
}

#[test]
fn an_id_a_name_and_a_status_are_neither_question_nor_answer() {
    let prompt = "user: Ticket T-17 from Ada Lovelace: the ferry was late.";
    for input in
        [json!("T-17"), json!({"customer": "Ada Lovelace"}), json!("Ticket T-17 from Ada Lov…")]
    {
        let trace = convert(&[request(input, json!("done")), lone(2, "guide", prompt, ANSWER)]);
        assert_eq!(spoken(&trace), [prompt, ANSWER]);
    }
}

#[test]
fn a_call_that_the_output_lists_by_id_is_waiting_and_is_no_answer() {
    let trace = |output| {
        let call = lone(2, "clerk", QUESTION, r#"call c7 book {"seat":"14A"}"#);
        convert(&[request(json!("When does the ferry leave?"), output), call])
    };
    let paused = trace(json!({"pending": {"id": "c7", "arguments": {"seat": "14A"}}}));
    assert_eq!(spoken(&paused), [QUESTION, r#"book{"seat":"14A"} ..."#]);
    let answered = trace(json!({"booking": {"seat": "14A"}}));
    assert_eq!(spoken(&answered), [QUESTION, r#"assistant: {"seat":"14A"}"#]);
}

#[test]
fn a_fixed_refusal_is_the_answer_and_the_check_is_on_the_side() {
    let refusal = "Sorry, I cannot help with that.";
    let check = lone(2, "check", QUESTION, r#"assistant: {"unsafe": true}"#);
    let trace = convert(&[request(json!(&QUESTION[6..]), json!(refusal)), check]);
    assert_eq!(spoken(&trace), [QUESTION, &format!("assistant: {refusal}")]);
    assert_eq!((placed(&trace), is_guess(&trace)), (vec!["side_call by frame".into()], false));
}

#[test]
fn a_frame_with_only_the_first_turn_hides_no_later_one() {
    let said =
        ["user: hi", "assistant: Hello there.", "user: hi, is this the pier?", "assistant: It is."];
    let calls =
        [chat(2, &said[..1], &said[1..2]).under(1), chat(3, &said[..3], &said[3..]).under(1)];
    assert_eq!(
        spoken(&convert(&[&[request(json!("hi"), json!("It is."))], &calls[..]].concat())),
        said
    );
}

#[test]
fn a_scratchpad_and_a_validators_complaint_make_no_message() {
    let (first, thought) =
        ("user: Use the tools. Q: When does the ferry leave?", "assistant: Action: timetable");
    let grown = format!("{first}\nAction: timetable\nSeen: 14:20 from the north pier");
    let trace = convert(&[
        request(json!(&QUESTION[6..]), json!(&ANSWER[11..])),
        chat(2, &[first], &[thought]).under(1),
        ran(3, "timetable", "{}", "14:20 from the north pier").under(1),
        chat(4, &[&grown], &["assistant: Final: The next one leaves at twenty past two."]).under(1),
    ]);
    assert_eq!(spoken(&trace), [QUESTION, "timetable{} -> 14:20 from the north pier", ANSWER]);

    let tries = [
        QUESTION,
        r#"assistant: {"hour": 26}"#,
        "user: hour must be below 24",
        r#"assistant: {"hour": 14}"#,
    ];
    let retried = |start| {
        [
            agent(1, "a").during(1, 30),
            chat(2, &tries[..1], &tries[1..2]).under(1),
            chat(start, &tries[..3], &tries[3..]).under(1),
        ]
    };
    assert_eq!(convert(&retried(3)).user_messages().count(), 1);
    assert_eq!(spoken(&convert(&retried(9))), tries, "after a pause a person said it");
}

#[test]
fn a_later_turn_shows_which_reply_was_the_answer() {
    let next =
        chat(9, &["system: guide", QUESTION, ANSWER, "user: Thanks."], &["assistant: Welcome."]);
    let trace = convert(
        &[reviewed(), vec![next.under(1).with(json!({"gen_ai.agent.name": "guide"}))]].concat(),
    );
    assert_eq!(spoken(&trace), [QUESTION, ANSWER, "user: Thanks.", "assistant: Welcome."]);
    assert!(!is_guess(&trace));
}

#[test]
fn a_judge_that_is_shown_the_history_repeats_no_tool_call() {
    let history = [QUESTION, "call c1 f {}", "result c1 r", ANSWER];
    let shown = [&["system: judge"], &history[..]].concat();
    let trace = convert(&[
        chat(1, &history[..1], &history[1..2]),
        chat(2, &history[..3], &history[3..]),
        chat(3, &shown, &[r#"assistant: {"score": 5}"#]),
    ]);
    assert_eq!(spoken(&trace), [QUESTION, "f{} -> r", ANSWER]);
    assert_eq!((tool_calls(&trace).len(), is_guess(&trace)), (1, false));
}

#[test]
fn a_guardrail_that_stops_the_run_still_gives_the_question() {
    let trace = convert(&[
        agent(1, "a").during(1, 9),
        span(2, "check").under(1).during(2, 5).with(json!({"gen_ai.operation.name": "guardrail"})),
        chat(3, &[QUESTION], &["assistant: unsafe"]).under(2),
    ]);
    assert_eq!(spoken(&trace), [QUESTION]);
}

fn batch(attributes: impl Fn(u64) -> Value, overlap: bool) -> Vec<Record> {
    let run = |n: u64| {
        let (id, end) = (2 * n, if overlap { 20 } else { 2 * n + 2 });
        let call = chat(
            id + 1,
            &["system: s", &format!("user: ticket {n}")],
            &[&format!("assistant: label {n}")],
        );
        [
            agent(id, "sorter").under(1).during(id, end).with(attributes(n)),
            call.under(id).during(id + 1, end).tokens(10, 1),
        ]
    };
    [span(1, "job").during(1, 20)].into_iter().chain((1..=3).flat_map(run)).collect()
}

#[test]
fn like_runs_are_a_batch_unless_an_id_says_that_they_are_one_conversation() {
    let own_id = |n| json!({"gen_ai.conversation.id": format!("c{n}")});
    for records in [batch(own_id, false), batch(|_| json!({}), true)] {
        let trace = convert(&records);
        assert_eq!(
            (trace.items.len(), placed(&trace)),
            (0, vec!["agent by structure".to_owned(); 3])
        );
    }
    for overlap in [false, true] {
        assert_eq!(
            convert(&batch(|_| json!({"session.id": "s"}), overlap)).user_messages().count(),
            3
        );
    }
}

#[test]
fn splitting_gives_each_run_of_a_batch_its_own_trace() {
    let lines = to_lines(&batch(|n| json!({"gen_ai.conversation.id": format!("c{n}")}), false));
    let runs = Converter::new()
        .with_reader("test", lines.as_bytes())
        .with_split_runs(true)
        .collect()
        .unwrap();
    assert_eq!(runs.len(), 3);
    for (n, run) in (1..).zip(&runs) {
        assert_valid(run);
        assert_eq!(spoken(run), [format!("user: ticket {n}"), format!("assistant: label {n}")]);
        assert_eq!(run.extra("conversation_id"), Some(&json!(format!("c{n}"))));
        assert_eq!(run.metadata.as_ref().unwrap().total_tokens, Some(11));
    }
    assert!(
        runs[0].trace_id() != runs[1].trace_id()
            && runs[0].extra("split_from") == runs[1].extra("split_from")
    );
}

#[test]
fn a_thousand_parallel_sub_agents_are_each_found() {
    let each = |line: fn(u64) -> String| Vec::from_iter((0..1000).map(line));
    let asks = each(|n| format!(r#"call c{n} ask {{"q":"Question {n}?"}}"#));
    let history = [vec!["user: go".into()], asks, each(|n| format!("result c{n} Done."))].concat();
    let history = Vec::from_iter(history.iter().map(String::as_str));
    let worker = |n: u64| {
        chat(
            10 + n,
            &[&format!("user: Please see to this: Question {}?", 999 - n)],
            &["assistant: Done."],
        )
        .during(3, 4)
    };
    let caller =
        [chat(1, &history[..1], &history[1..1001]), chat(5, &history, &["assistant: done"])];
    let trace = convert(&Vec::from_iter(caller.into_iter().chain((0..1000).map(worker))));
    let asked: std::collections::HashMap<_, _> =
        trace.spans().into_iter().map(|it| (it.span_id.clone(), it.last_user_text())).collect();
    for (n, call) in tool_calls(&trace).iter().enumerate() {
        assert_eq!(asked[&call.agent_span_id], Some(format!("Please see to this: Question {n}?")));
    }
}

#[test]
fn a_pause_and_a_caught_exception_are_no_failures() {
    let thrown = |record: Record, name: &str| {
        record
            .failed("stop")
            .event("exception", json!({"exception.type": name, "exception.message": "stop"}))
    };
    let trace = convert(&[
        agent(1, "a").during(1, 9),
        chat(2, &[QUESTION], &["call c1 book {}"]).under(1),
        thrown(tool(3, "book").under(1), "langgraph.errors.GraphInterrupt"),
        thrown(span(4, "poll").under(1), "CancelledError"),
    ]);
    assert_eq!(outline(&trace), [QUESTION, "book{} ..."]);
    let written = json!(trace).to_string();
    assert!(written.contains("GraphInterrupt") && written.contains("CancelledError"));
}

#[test]
fn an_exception_that_did_not_escape_a_span_whose_status_is_ok_is_no_failure() {
    let errors = |escaped: &str| {
        let thrown = json!({"exception.type": "CancelledError", "exception.escaped": escaped});
        let run = agent(1, "a")
            .during(1, 9)
            .field("status", json!({"code": 1}))
            .event("exception", thrown);
        let trace = convert(&[run, lone(2, "a", QUESTION, ANSWER)]);
        assert!(json!(trace).to_string().contains("CancelledError"));
        outline(&trace).iter().filter(|line| line.starts_with("error")).count()
    };
    assert_eq!((errors("False"), errors("True")), (0, 1));
}

#[test]
fn ordinary_words_decide_nothing() {
    let transfer = r#"call c1 transfer_to_savings {"memo":"agent fee"}"#;
    let said = [
        "system: s",
        "user: Summarize.",
        transfer,
        "result c1 ok",
        "user: transfer_to_savings again",
    ];
    let trace = convert(&[chat(1, &said[..2], &said[2..3]), chat(2, &said, &["assistant: Done."])]);
    assert_eq!((trace.user_messages().count(), &tool_calls(&trace)[0].agent), (2, &None));
}

#[test]
fn what_goes_on_from_the_returned_reply_is_on_the_side() {
    let history = ["system: guide", QUESTION, ANSWER, "user: Suggest a follow-up question."];
    // Two spans that touch leave no time for a person.
    let trace = convert(&[
        request(json!(&QUESTION[6..]), json!(&ANSWER[11..])),
        chat(2, &history[..2], &history[2..3]).under(1),
        chat(3, &history, &["assistant: Which pier does it leave from?"]).under(1),
    ]);
    assert_eq!(spoken(&trace), [QUESTION, ANSWER]);
    assert_eq!((placed(&trace), is_guess(&trace)), (vec!["side_call by frame".into()], true));
}

#[test]
fn of_several_samples_the_answer_is_one_that_ends_as_the_frame_does() {
    let sample = |id, reply| lone(id, "solver", QUESTION, reply);
    let trace = convert(&[
        request(json!(&QUESTION[6..]), json!("14:20")),
        sample(2, "assistant: By the timetable, 14:20"),
        sample(3, "assistant: By my own memory, 15:20"),
    ]);
    assert_eq!(spoken(&trace), [QUESTION, "assistant: By the timetable, 14:20"]);
}

#[test]
fn the_data_that_a_paused_run_returns_is_no_answer() {
    let pending = json!([{"role": "assistant", "content": "[{'name': 'approval', 'by': None}]"}]);
    let trace = convert(&[
        request(json!(&QUESTION[6..]), pending),
        chat(2, &[QUESTION], &["call c1 book {}"]).under(1),
        tool(3, "book").under(1),
    ]);
    assert_eq!(trace.assistant_messages().count(), 0);
}

#[test]
fn a_tools_request_without_messages_is_no_sub_agent() {
    let history = [QUESTION, "call c1 draw {}", "result c1 map.png"];
    let trace = convert(&[
        chat(1, &history[..1], &history[1..2]),
        ran(2, "draw", "{}", "map.png").during(2, 4),
        bare_chat(3).under(2),
        chat(4, &history, &[ANSWER]),
    ]);
    assert_eq!(placed(&trace), ["side_call by structure"]);
}

#[test]
fn a_judge_that_only_picks_a_number_leaves_the_answer_in_doubt() {
    let replies = [ANSWER, "assistant: There is one at twenty past three."];
    let listed = format!("user: 1. {}\n2. {}", &replies[0][11..], &replies[1][11..]);
    let draft = |id, reply| lone(id, "guide", QUESTION, reply).during(2, 5);
    let trace = convert(&[
        request(json!(&QUESTION[6..]), json!("ok")),
        draft(2, replies[0]),
        draft(3, replies[1]),
        lone(5, "judge", &listed, "assistant: 2"),
    ]);
    assert!(is_guess(&trace));
}

#[test]
fn of_tasks_in_a_row_the_first_has_the_question() {
    let task = |id: u64, name: &str, prompt: &str, reply| {
        let frame = agent(id, name).under(1).during(id, id + 2);
        let call = lone(id + 1, name, prompt, reply).under(id);
        [frame.with(json!({"input.value": &prompt[6..]})), call]
    };
    let crew = span(1, "crew").during(1, 9).with(json!({"output.value": &ANSWER[11..]}));
    let first = task(2, "clerk", QUESTION, "assistant: Departures: 14:20, 15:20.");
    let second = task(4, "writer", "user: Write it up for the traveller.", ANSWER);
    let trace = convert(&[&[crew], &first[..], &second[..]].concat());
    assert_eq!(spoken(&trace), [QUESTION, ANSWER]);
    assert!(is_guess(&trace));
}

#[test]
fn a_prompt_that_follows_at_once_within_one_request_may_be_the_applications() {
    let said = [QUESTION, "assistant: At 14:20, I think.", "user: Now check that.", ANSWER];
    let calls =
        [chat(2, &said[..1], &said[1..2]).under(1), chat(3, &said[..3], &said[3..]).under(1)];
    let with = |output| convert(&[&[request(json!(&QUESTION[6..]), output)], &calls[..]].concat());
    assert!(is_guess(&with(json!(&ANSWER[11..]))));
    assert!(!is_guess(&with(json!(messages(&said)))), "the frame has it as the user's");
}

#[test]
fn a_tools_arguments_are_the_answer_if_the_frames_last_message_is_them() {
    let returned = json!([{"role": "assistant", "content": r#"{"hour":14}"#}]);
    let trace = convert(&[
        request(json!(&QUESTION[6..]), returned),
        chat(2, &[QUESTION], &[r#"call c1 Time {"hour":14}"#]).under(1),
        ran(3, "Time", r#"{"hour":14}"#, "valid").under(1),
    ]);
    assert_eq!(spoken(&trace).last().unwrap(), r#"assistant: {"hour":14}"#);
}

#[test]
fn a_frame_with_only_the_last_turn_hides_no_earlier_one() {
    let said = [QUESTION, ANSWER, "user: From which pier, please?", "assistant: The north pier."];
    let stated = json!({"input.value": &QUESTION[6..], "output.value": &ANSWER[11..]});
    let trace = convert(&[
        request(json!(&said[2][6..]), json!(&said[3][11..])),
        span(2, "turn").under(1).with(stated),
        chat(3, &said[..1], &said[1..2]).under(2).during(2, 3),
        chat(4, &said[..3], &said[3..]).under(1).during(3, 4),
    ]);
    assert_eq!(spoken(&trace), said);
}

#[test]
fn of_agents_in_a_row_the_last_answers_although_the_first_had_the_tools() {
    let notes = "assistant: Departures: 14:20 and 15:20.";
    let history = ["system: clerk", QUESTION, "call c1 timetable {}", "result c1 14:20 15:20"];
    let clerk = |record: Record| record.under(1).with(json!({"gen_ai.agent.name": "clerk"}));
    let trace = convert(&[
        bare_request(),
        clerk(chat(2, &history[..2], &history[2..3])),
        clerk(chat(3, &history, &[notes])),
        lone(4, "writer", &format!("user: Write this up: {}", &notes[11..]), ANSWER),
    ]);
    assert_eq!(spoken(&trace), [QUESTION, ANSWER]);
}

#[test]
fn the_record_of_an_earlier_task_in_the_output_is_no_answer() {
    let notes = "Departures: 14:20 and 15:20, both from the north pier, weather permitting.";
    let tasks = json!([{"raw": notes, "messages": [{"role": "assistant", "content": notes}]}, {"raw": "At 14:20."}]);
    let trace = convert(&[
        request(json!(&QUESTION[6..]), json!({"raw": "At 14:20.", "tasks_output": tasks})),
        lone(2, "clerk", QUESTION, &format!("assistant: {notes}")),
        lone(3, "writer", &format!("user: Shorten: {notes}"), "assistant: At 14:20."),
    ]);
    assert_eq!(
        (spoken(&trace), is_guess(&trace)),
        (vec![QUESTION.into(), "assistant: At 14:20.".into()], false)
    );
}

#[test]
fn a_chain_that_is_still_open_outranks_the_one_that_saves_its_memory() {
    let summary = "The person asked about the ferry, and was told when the next one leaves.";
    let chain = |id, input: &str, output: &str| {
        span(id, "chain")
            .under(1)
            .during(id, 20)
            .with(json!({"input.value": input, "output.value": output}))
    };
    let lines = format!("Human: {}\nAI: {}", &QUESTION[6..], &ANSWER[11..]);
    let trace = convert(&[
        bare_request(),
        chain(2, &QUESTION[6..], &ANSWER[11..]),
        chat(3, &[QUESTION], &[ANSWER]).under(2),
        chain(9, &lines, summary),
        chat(10, &[&format!("user: Sum up:\n{lines}")], &[&format!("assistant: {summary}")])
            .under(9),
    ]);
    assert_eq!((spoken(&trace), is_guess(&trace)), (vec![QUESTION.into(), ANSWER.into()], false));
}

#[test]
fn a_worker_pools_last_item_is_a_run_of_the_batch() {
    let item = |id, start| {
        lone(id, "sorter", &format!("user: Train {id} is late."), "assistant: delay")
            .during(start, start + 2)
    };
    let trace = convert(&[bare_request(), item(2, 2), item(3, 2), item(4, 4)]);
    assert_eq!((trace.items.len(), placed(&trace)), (0, vec!["agent by structure".to_owned(); 3]));
}

#[test]
fn an_agent_runs_inside_a_tool_that_returned_its_stream() {
    let history = [QUESTION, r#"call c1 ask {"to":"clerk"}"#, "result c1 14:20"];
    let trace = convert(&[
        bare_request(),
        chat(2, &history[..1], &history[1..2]).under(1),
        ran(3, "ask", r#"{"to":"clerk"}"#, "<generator object ask at 0x7f3a>").under(1),
        lone(5, "clerk", "user: Look it up.", "assistant: It is 14:20."),
        chat(7, &history, &[ANSWER]).under(1),
    ]);
    assert_eq!(tool_calls(&trace)[0].agent.as_deref(), Some("clerk"));
}

#[test]
fn an_empty_agent_span_has_the_work_beside_it_that_starts_and_ends_with_it() {
    let step = span(3, "step").with(json!({"openinference.span.kind": "CHAIN"}));
    let trace = convert(&[
        bare_request(),
        agent(2, "guide").under(1).during_millis(2000, 9000),
        step.under(1).during_millis(2001, 8999),
        chat(4, &[QUESTION], &[ANSWER]).under(3),
    ]);
    assert_eq!(model_calls(&trace)[0].0.meta("agent"), Some(&json!("guide")));
}

#[test]
fn of_agents_that_are_asked_the_same_at_once_none_surely_answers() {
    let mut records = vec![bare_request()];
    for (id, name, reply) in
        [(2, "guide", ANSWER), (4, "clerk", "assistant: Tickets are sold on board.")]
    {
        let recorded = json!({"input.value": &QUESTION[6..], "output.value": &reply[11..]});
        let run = agent(id, name).with(recorded).under(1).during(id, 20 - id);
        records.extend([run, lone(id + 1, name, QUESTION, reply).under(id).during(id, 20 - id)]);
    }
    assert!(is_guess(&convert(&records)));
}
