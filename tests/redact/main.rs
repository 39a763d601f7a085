//! Redaction: what is found, what is left alone, and that no output escapes it.
#![cfg(feature = "cli")]

#[path = "../processor/beside_exporter.rs"]
mod beside_exporter;
mod patterns;
mod planted;
mod structure;
mod traces;

use std::path::Path;
use std::process::Command;

/// What the command wrote to standard output and standard error. It must succeed.
fn spanbridge(command: &str, input: &Path, flags: &[&str]) -> (Vec<u8>, Vec<u8>) {
    let output = Command::new(env!("CARGO_BIN_EXE_spanbridge"))
        .arg(command)
        .arg(input)
        .args(flags)
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{command} {flags:?}: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    (output.stdout, output.stderr)
}
