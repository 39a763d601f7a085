use serde_json::json;

use crate::support::*;

#[test]
fn filters_choose_among_recordings_and_other_peoples_traces() {
    let untimed =
        trace(json!({"items": [message("user", "ÉCOLE")], "metadata": {"trace_id": "bare"}}));
    let mut traces = [converted(DELEGATE), converted(FAILURE), converted(TRIP), untimed];
    for (trace, id) in traces.iter_mut().zip(["delegate", "failure"]) {
        let metadata = trace.metadata.as_mut().unwrap();
        metadata.trace_id = Some(id.into());
        metadata.created_at = "2020-01-02T00:00:00Z".parse().ok();
    }
    let diagnostics = [("content_truncated", true), ("cache_added", false)]
        .map(|(code, loss)| json!({"code": code, "message": "", "loss": loss}));
    traces[0].extra_mut().insert("diagnostics".into(), json!(diagnostics));
    traces[1].extra_mut().insert("resource".into(), json!({"service.name": "shop"}));
    for (flags, want) in [
        ("--agent Researcher", "delegate trip-1"),
        ("--model gpt-4o-mini", "delegate failure"),
        ("--model gpt-5-mini", "trip-1"),
        ("--model gpt", ""),
        ("--tool BOOK_HOTEL", "failure trip-1"),
        ("--service Shop", "failure"),
        ("--warning content_truncated", "delegate"),
        ("--warning cache_added", ""),
        ("--conversation chat-7", "trip-1"),
        ("--error", "failure trip-1"),
        ("--error=false", "delegate bare"),
        ("--error --agent researcher", "trip-1"),
        ("--since 2020-01-02", "delegate failure trip-1"),
        ("--until 2020-01-02T01:00:00+01:00", ""),
        ("--until 2021-01-01", "delegate failure"),
        ("--text atlantis", "failure"),
        ("--text école", "bare"),
        ("--text input_text", ""),
    ] {
        let args: Vec<_> = ["convert"].into_iter().chain(flags.split(' ')).collect();
        let chosen: Vec<_> =
            printed(&args, &traces).lines().map(|line| trace(line.parse().unwrap())).collect();
        let ids: Vec<_> = chosen.iter().filter_map(|trace| trace.trace_id()).collect();
        assert_eq!(ids.join(" "), want, "{flags}");
    }
}

#[test]
fn a_time_may_be_how_long_ago_and_a_wrong_one_is_explained() {
    let old = [trace(json!({"items": [], "metadata": {"created_at": "2001-01-01T00:00:00Z"}}))];
    assert_eq!(printed(&["convert", "--until", "2h"], &old).lines().count(), 1);
    assert_eq!(printed(&["convert", "--since", "2h"], &old), "");
    let output = run(&["stats", "--since", "yesterday"], &old);
    assert_eq!(output.status.code(), Some(2));
    assert!(String::from_utf8_lossy(&output.stderr).contains("is not a time such as"));
}
