//! The main agent is the Trace; sub-agents are spans; a handoff stays at the same level.

use serde_json::json;

use crate::support::*;

const ASK: &str = r#"call c1 ask {"q":"Oslo?"}"#;

fn caller() -> Vec<Record> {
    vec![
        agent(1, "main").during(1, 20),
        chat(2, &["user: go"], &[ASK]).under(1),
        chat(11, &["user: go", ASK, "result c1 Grey."], &["assistant: done"]).under(1),
    ]
}

#[test]
fn a_sub_agent_nests_under_its_call_wherever_its_spans_hang() {
    let ask = tool(3, "ask").under(1).during(3, 10);
    let helper = |parent| agent(4, "helper").under(parent).during(4, 9);
    let work = chat(5, &["user: Oslo?"], &["assistant: Grey."]);
    let named = work.clone().with(json!({"gen_ai.agent.name": "helper"}));
    for (place, spans) in [
        ("under the tool", vec![ask.clone(), helper(3), work.clone().under(4)]),
        ("beside the tool", vec![ask.clone(), helper(1), work.clone().under(4)]),
        ("beside the caller", vec![ask.clone(), helper(99), work.clone().under(4)]),
        ("with no tool span", vec![helper(1), work.clone().under(4)]),
        ("with no agent span", vec![ask.clone(), named.clone().under(3)]),
        ("with neither", vec![named.under(1)]),
    ] {
        let trace = convert(&[caller(), spans].concat());
        let lines = [
            "user: go",
            r#"ask{"q":"Oslo?"} -> Grey. @helper"#,
            "<agent helper>",
            " user: Oslo?",
            " assistant: Grey.",
            "assistant: done",
        ];
        assert_eq!(outline(&trace), lines, "{place}");
        let [child] = &trace.spans()[..] else { panic!("one sub-agent {place}") };
        assert_eq!(child.span_id, tool_calls(&trace)[0].agent_span_id);
        assert_eq!(child.last_assistant_text().as_deref(), Some("Grey."));
        assert_eq!(trace.metadata.unwrap().agent.as_deref(), Some("main"));
    }
}

#[test]
fn parallel_sub_agents_of_a_plain_client_find_their_own_calls() {
    let asks = [r#"call c1 ask {"q":"Oslo?"}"#, r#"call c2 ask {"q":"Rome?"}"#];
    let trace = convert(&[
        chat(1, &["user: go"], &asks),
        chat(2, &["user: Rome?"], &["call r1 look {}"]).during(2, 3),
        chat(3, &["user: Oslo?"], &["call o1 look {}"]).during(2, 4),
        chat(4, &["user: Oslo?", "call o1 look {}", "result o1 grey"], &["assistant: Grey."]),
        chat(5, &["user: Rome?", "call r1 look {}", "result r1 sun"], &["assistant: Sun."]),
        chat(
            9,
            &["user: go", asks[0], asks[1], "result c1 Grey.", "result c2 Sun."],
            &["assistant: done"],
        ),
    ]);
    for (call, answer) in
        tool_calls(&trace).iter().filter(|call| call.function == "ask").zip(["Grey.", "Sun."])
    {
        let child =
            trace.spans().into_iter().find(|child| child.span_id == call.agent_span_id).unwrap();
        assert_eq!(
            (child.items.len(), child.last_assistant_text().unwrap()),
            (4, answer.to_owned())
        );
    }
    assert_eq!(trace.items.len(), 6);
    assert!(diagnostic(&trace, "sub_agent_inferred").is_some());
}

#[test]
fn inferred_sub_agents_nest() {
    let deeper = r#"call d1 dig {"q":"Rain?"}"#;
    let trace = convert(&[
        chat(1, &["user: go"], &[ASK]),
        chat(2, &["user: Oslo?"], &[deeper]),
        chat(3, &["user: Rain?"], &["assistant: Yes."]),
        chat(4, &["user: Oslo?", deeper, "result d1 Yes."], &["assistant: Grey."]),
        chat(5, &["user: go", ASK, "result c1 Grey."], &["assistant: done"]),
    ]);
    assert_eq!(trace.spans()[0].spans()[0].last_assistant_text().as_deref(), Some("Yes."));
    assert_eq!(trace.last_assistant_text().as_deref(), Some("done"));
}

#[test]
fn workflows_nodes_and_one_agent_span_a_turn_do_not_split_the_conversation() {
    let trace = convert(&[
        span(1, "invoke_workflow w")
            .during(1, 20)
            .with(json!({"gen_ai.operation.name": "invoke_workflow"})),
        agent(2, "main").under(1).during(2, 6),
        span(3, "node").under(2).during(3, 5).with(json!({"openinference.span.kind": "CHAIN"})),
        chat(4, &["user: a"], &["assistant: b"]).under(3),
        agent(7, "main").under(1).during(7, 10),
        chat(8, &["user: a", "assistant: b", "user: c"], &["assistant: d"]).under(7),
    ]);
    assert_eq!(outline(&trace), ["user: a", "assistant: b", "user: c", "assistant: d"]);
    assert_eq!(trace.extra("agent_spans").unwrap().as_array().unwrap().len(), 2);
}

#[test]
fn an_agent_served_as_a_tool_is_still_the_top_level() {
    let trace = convert(&[
        tool(1, "ask").during(1, 9),
        agent(2, "main").under(1).during(2, 8),
        chat(3, &["user: a"], &["assistant: b"]).under(2),
    ]);
    assert_eq!(trace.last_assistant_text().as_deref(), Some("b"));
}

#[test]
fn a_handoff_continues_at_the_same_level_even_when_nested() {
    let transfer = "call c1 transfer_to_billing {}";
    for parent in [1, 2] {
        let trace = convert(&[
            span(1, "request").during(1, 20),
            agent(2, "triage").under(1).during(2, 12),
            chat(3, &["system: t", "user: refund"], &[transfer]).under(2),
            agent(5, "billing").under(parent).during(5, 9),
            chat(
                6,
                &["system: b", "user: refund", transfer, "result c1 ok"],
                &["assistant: Refunded."],
            )
            .under(5),
        ]);
        assert_eq!(
            outline(&trace),
            [
                "system: t",
                "user: refund",
                "transfer_to_billing{} -> ok @billing",
                "system: b",
                "assistant: Refunded."
            ]
        );
        let actors: Vec<_> = model_calls(&trace)
            .iter()
            .map(|(event, _)| event.meta("agent").unwrap().clone())
            .collect();
        assert_eq!(actors, ["triage", "billing"]);
        assert_eq!(tool_calls(&trace)[0].agent_span_id, None);
    }
}

#[test]
fn a_history_retold_after_a_handoff_adds_no_user_messages() {
    let trace = convert(&[
        chat(
            1,
            &["system: t", "user: refund"],
            &[r#"call c1 transfer_to_agent {"agent_name":"billing"}"#],
        ),
        chat(
            2,
            &["system: b", "user: refund", "user: For context: triage called transfer_to_agent"],
            &["assistant: Refunded."],
        ),
    ]);
    assert_eq!(trace.user_messages().count(), 1);
    assert_eq!(tool_calls(&trace)[0].agent.as_deref(), Some("billing"));
}

#[test]
fn moving_money_is_no_handoff() {
    let transfer = r#"call c1 transfer_to_savings {"amount":5}"#;
    let trace = convert(&[
        chat(1, &["system: s", "user: save"], &[transfer]),
        chat(2, &["system: s", "user: save", transfer, "result c1 ok"], &["assistant: Saved."]),
    ]);
    assert_eq!(tool_calls(&trace)[0].agent, None);
}

#[test]
fn a_supervisors_labels_are_no_answers() {
    let trace = convert(&[
        chat(1, &["system: route", "user: q"], &["assistant: writer"]),
        chat(2, &["system: write", "user: q"], &["assistant: Here is a draft."]),
        chat(3, &["system: route", "user: q", "user: Here is a draft."], &["assistant: finish"]),
    ]);
    assert_eq!(spoken(&trace), ["user: q", "assistant: Here is a draft."]);
    assert!(diagnostic(&trace, "conversation_guessed").is_some());
}

#[test]
fn a_call_on_the_side_stays_out_of_the_conversation() {
    let trace = convert(&[
        chat(1, &["system: s", "user: a"], &["assistant: b"]),
        chat(2, &["system: Give a title.", "user: a b"], &["assistant: Letters"]),
        chat(3, &["system: s", "user: a", "assistant: b", "user: c"], &["assistant: d"]),
    ]);
    assert_eq!(trace.items.len(), 5);
    assert_eq!(trace.spans()[0].span_type.as_deref(), Some("side_call"));
}

#[test]
fn a_guardrails_model_call_is_its_own_but_a_task_hides_nothing() {
    let work =
        |id, operation: &str| span(id, "w").with(json!({"gen_ai.operation.name": operation}));
    let trace = convert(&[
        work(1, "task").during(1, 9),
        work(2, "guardrail").under(1).during(2, 5),
        chat(3, &["user: Is it safe?"], &["assistant: yes"]).under(2),
        chat(6, &["user: a"], &["assistant: b"]).under(1),
    ]);
    assert_eq!(
        outline(&trace),
        [
            "<task w>",
            " <guardrail w>",
            "  user: Is it safe?",
            "  assistant: yes",
            "user: a",
            "assistant: b"
        ]
    );
}

#[test]
fn a_different_call_during_a_model_call_is_on_the_side() {
    let trace = convert(&[
        chat(1, &["user: a"], &["assistant: b"]).during(1, 9).tokens(10, 1),
        chat(2, &["user: Is it safe?"], &["assistant: yes"]).under(1).tokens(4, 2),
    ]);
    assert_eq!((trace.items.len(), usages(&trace).len()), (2, 2));
}
