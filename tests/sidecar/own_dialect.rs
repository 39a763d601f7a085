//! `serve --mapping`.

use crate::process::Sidecar;
use crate::telemetry::*;

#[tokio::test]
async fn spans_that_only_a_mapping_knows_are_converted() {
    let mapping = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/acme.toml");
    let sidecar = Sidecar::start(&["--mapping", mapping]).await;
    let by_name = span(1, 1, "use hours", &[]);
    let by_keys = span(2, 1, "ask", &[("acme.step", "think"), ("acme.question", "Open?")]);
    sidecar.send(&[by_name, by_keys]).await;
    let traces = crate::process::latest(sidecar.home.out_has(2).await);
    assert_eq!(tools(&traces[&hex(1)]), ["hours"]);
    assert_eq!(traces[&hex(2)]["items"][0]["content"][0]["text"], "Open?");
}
