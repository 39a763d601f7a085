//! The warning is given once in a process, so the test runs itself in a new one.

use std::process::Command;

use opentelemetry_sdk::trace::{Sampler, SdkTracerProvider};
use spanbridge::record;

#[test]
fn spans_that_go_to_no_provider_give_one_warning() {
    let record = || record::trace("support").scope(|_| record::tool("find").emit());
    match std::env::var("PROVIDER").as_deref() {
        Ok("none") => return (0..3).for_each(|_| record()),
        Ok("sampling") => {
            record::trace("off").disabled(true).scope(|_| record::tool("find").emit());
            let provider = SdkTracerProvider::builder().with_sampler(Sampler::AlwaysOff).build();
            opentelemetry::global::set_tracer_provider(provider);
            return record();
        }
        _ => {}
    }
    for (provider, warnings) in [("none", 1), ("sampling", 0)] {
        let mut command = Command::new(std::env::current_exe().unwrap());
        command.args(["--exact", std::thread::current().name().unwrap()]);
        let output = command.env("PROVIDER", provider).output().unwrap();
        let said = String::from_utf8(output.stderr).unwrap();
        assert!(output.status.success());
        assert_eq!(said.matches("opentelemetry 0.33").count(), warnings, "{said}");
    }
}
