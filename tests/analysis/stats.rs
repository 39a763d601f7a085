use serde_json::{Value, json};
use spanbridge::Trace;

use crate::support::*;

fn report(args: &[&str], traces: &[Trace]) -> Value {
    printed(&[&["stats", "--json"], args].concat(), traces).parse().unwrap()
}

fn row<'a>(rows: &'a Value, name: &str) -> &'a Value {
    rows.as_array().unwrap().iter().find(|row| row["name"] == name).expect(name)
}

#[test]
fn recordings_are_summed_by_model_agent_and_tool() {
    let report = report(&[DELEGATE, FAILURE], &[]);
    assert_eq!(report["total"]["count"], 2);
    assert_eq!(report["models"][0]["tokens"], report["total"]["tokens"]);
    let researcher = row(&report["agents"], "researcher");
    assert_eq!(
        [&researcher["count"], &researcher["model_calls"], &researcher["tool_calls"]],
        [1, 2, 1]
    );
    assert_eq!(researcher["tokens"]["input"], 1146 + 1283);
    assert_eq!(row(&report["tools"], "book_hotel")["failures"], 1);
}

#[test]
fn percentiles_are_measured_values() {
    let calls: Vec<_> =
        (1..=200).rev().map(|n| model_call("m", json!({"total_time": n}))).collect();
    let latency = json!({"p50": 100.0, "p90": 180.0, "p95": 190.0, "p99": 198.0, "max": 200.0});
    assert_eq!(report(&[], &calls)["models"][0]["latency"], latency);
}

#[test]
fn an_unknown_cost_is_not_zero_and_a_partial_one_is_a_lower_bound() {
    assert_eq!(report(&["--no-estimates", TRIP], &[])["total"]["cost"], Value::Null);
    assert!(!printed(&["stats", "--no-estimates", TRIP], &[]).contains('$'));

    let list = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(
        &list,
        r#"{"gpt-5-mini": {"input_cost_per_token": 0.1, "output_cost_per_token": 1}}"#,
    )
    .unwrap();
    let args = ["--no-estimates", "--prices", list.path().to_str().unwrap(), TRIP];
    let total = &report(&args, &[])["total"];
    assert_eq!((&total["cost"]["total"], &total["unpriced_calls"]), (&json!(10.0), &json!(3)));
    let table = printed(&[&["stats"], &args[..]].concat(), &[]);
    assert!(table.contains("≥ $10.00") && table.ends_with("--prices FILE for gpt-5.\n"), "{table}");
}

#[test]
fn a_missing_price_list_is_named() {
    let output = run(&["stats", "--prices", "absent.json", TRIP], &[]);
    assert_eq!(output.status.code(), Some(2));
    assert!(String::from_utf8_lossy(&output.stderr).contains("--prices absent.json: "));
}

#[test]
fn the_table_shows_what_items_alone_do_not_say_as_a_dash() {
    let items =
        trace(json!({"items": [{"call_id": "a", "name": "find\u{1b}[2J", "arguments": ""}]}));
    let table = printed(&["stats"], &[items]);
    let cells: Vec<_> = table.lines().last().unwrap().split_whitespace().collect();
    assert_eq!(cells, ["find\\u{1b}[2J", "1", "0", "-", "-", "-"]);
}

#[test]
fn only_the_latest_revision_of_a_trace_counts() {
    let revisions = [(1, "old"), (2, "new"), (2, "new")].map(|(number, text)| {
        let items = [crate::support::message("user", text)];
        trace(json!({"items": items, "metadata": {"trace_id": "t", "extra": {"revision": number}}}))
    });
    assert_eq!(report(&[], &revisions), report(&[], &revisions[1..2]));
    let chat = printed(&["convert", "--to", "chat"], &revisions);
    assert!(chat.contains("new") && chat.lines().count() == 1);
    assert_eq!(printed(&["convert"], &revisions).lines().count(), 3);
}
