//! `--main` and `--side-call`: on stored Traces, by span id, and with names that fit nothing.

use serde_json::json;
use spanbridge::Trace;
use spanbridge::convert::Converter;

use crate::recordings::recordings_in;
use crate::support::*;

const REVIEW: &str =
    "assistant: The answer is plain and true to the timetable, but it names no pier.";

fn reviewed(request: Record) -> String {
    let prompt = format!("user: Review: {}", &ANSWER[11..]);
    to_lines(&[request, lone(2, "guide", QUESTION, ANSWER), lone(3, "critic", &prompt, REVIEW)])
}

fn stored(telemetry: &str) -> String {
    convert_text(telemetry).iter().map(|trace| format!("{}\n", json!(trace))).collect()
}

#[test]
fn an_option_outranks_the_frame_in_telemetry_and_in_a_stored_trace() {
    for telemetry in [reviewed(bare_request()), reviewed(answered_request())] {
        for input in [stored(&telemetry), telemetry] {
            for (flags, answer) in [
                ("--main guide", ANSWER),
                ("--side-call critic", ANSWER),
                ("--main critic", REVIEW),
                ("--side-call guide", REVIEW),
            ] {
                let trace = convert_with(&input, flags).remove(0);
                let [question, last] = spoken(&trace).try_into().expect(flags);
                // Without a frame, nothing but the call that was set aside has the question.
                assert!(question == QUESTION || flags == "--side-call guide", "{flags}");
                assert_eq!(last, answer, "{flags}");
                assert_eq!((model_calls(&trace).len(), is_guess(&trace)), (2, false), "{flags}");
            }
        }
    }
}

#[test]
fn every_agent_of_every_recording_answers_alike_from_its_stored_trace() {
    for (name, telemetry) in recordings_in("tests/mapping/patterns") {
        let traces = convert_text(&telemetry);
        let calls = traces.iter().flat_map(model_calls);
        let agents = std::collections::BTreeSet::from_iter(
            calls.filter_map(|it| it.0.meta("agent")?.as_str()),
        );
        for flags in agents.into_iter().map(|agent| format!("--main {agent}")) {
            let outcome = |input: &str| {
                let of_trace = |trace: &Trace| {
                    let top = model_calls(trace).into_iter().filter(|it| it.0.span_id.is_none());
                    (
                        Vec::from_iter(top.map(|it| it.0.id.clone())),
                        model_calls(trace).len(),
                        tool_calls(trace).len(),
                    )
                };
                Vec::from_iter(convert_with(input, &flags).iter().map(of_trace))
            };
            let direct = outcome(&telemetry);
            // Sub-agents that ran side by side are a batch, which a stored Trace no longer shows.
            if direct.iter().all(|(top, ..)| !top.is_empty()) {
                assert_eq!(outcome(&stored(&telemetry)), direct, "{name} {flags}");
            }
        }
    }
}

#[test]
fn a_span_id_settles_its_own_turn_alone() {
    let later = [
        span(8, "request").during(8, 12),
        lone(9, "guide", "user: Thanks.", "assistant: Welcome.").under(8),
    ];
    let telemetry = reviewed(span(1, "request").during(1, 5)) + &to_lines(&later);
    let trace = convert_with(&telemetry, "--main 0000000000000003").remove(0);
    assert_eq!(spoken(&trace), [QUESTION, REVIEW, "user: Thanks.", "assistant: Welcome."]);
}

#[test]
fn a_name_that_fits_nothing_gets_the_nearest() {
    let telemetry = reviewed(bare_request());
    for input in [stored(&telemetry), telemetry] {
        let converter = Converter::new().with_reader("test", input.as_bytes());
        let report =
            converter.with_main("Guide").with_side_call("critic").for_each(|_| Ok(())).unwrap();
        let [message] = &report.unmatched_names[..] else { panic!("{report:?}") };
        assert!(
            message.starts_with(
                r#"no agent or span is named "Guide"; the nearest names are "guide", "#
            ),
            "{message}"
        );
    }
}

#[test]
fn a_turn_cannot_be_named_in_a_stored_trace_and_that_is_said() {
    let input = stored(&reviewed(bare_request()));
    let converter = Converter::new().with_reader("test", input.as_bytes());
    let report = converter.with_turn("request").with_main("guide").for_each(|_| Ok(())).unwrap();
    assert!(report.unmatched_names[0].ends_with("but not in stored Traces"), "{report:?}");
}
