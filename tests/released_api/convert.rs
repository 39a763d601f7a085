//! `spanbridge::convert` as released.

use spanbridge::convert::*;
use spanbridge::redact::Redactor;
use spanbridge::trace::Trace;
use std::fmt::Debug;
use std::fmt::Display;
use std::io::Read;
use std::panic::RefUnwindSafe;
use std::panic::UnwindSafe;
use std::path::Path;

implements!(Converter<'static>: Debug, Default, Unpin);
fn _converter_new<'a>() -> Converter<'a> {
    Converter::new()
}
fn _converter_with_path<'a>(it: Converter<'a>, path: impl AsRef<Path>) -> Converter<'a> {
    Converter::with_path(it, path)
}
fn _converter_with_reader<'a>(
    it: Converter<'a>,
    name: &str,
    reader: impl Read + Send + 'a,
) -> Converter<'a> {
    Converter::with_reader(it, name, reader)
}
fn _converter_with_lean<'a>(it: Converter<'a>, lean: bool) -> Converter<'a> {
    Converter::with_lean(it, lean)
}
fn _converter_with_redactor<'a>(it: Converter<'a>, redactor: Redactor) -> Converter<'a> {
    Converter::with_redactor(it, redactor)
}
fn _converter_with_memory_budget<'a>(it: Converter<'a>, bytes: usize) -> Converter<'a> {
    Converter::with_memory_budget(it, bytes)
}
fn _converter_collect<'a>(it: Converter<'a>) -> std::io::Result<Vec<Trace>> {
    Converter::collect(it)
}
fn _converter_for_each<'a>(
    it: Converter<'a>,
    visit: impl FnMut(Trace) -> std::io::Result<()>,
) -> std::io::Result<Report> {
    Converter::for_each(it, visit)
}

implements!(Problem: Clone, Debug, Display, Eq, PartialEq, RefUnwindSafe, Send, Sync, Unpin, UnwindSafe, std::error::Error);
const _: fn(&Problem) -> &str = Problem::input;
const _: fn(&Problem) -> Option<u64> = Problem::line;

fn _report_fields(it: Report) {
    let _: u64 = it.traces;
    let _: u64 = it.skipped_traces;
    let _: u64 = it.skipped_logs;
    let _: u64 = it.skipped_metrics;
    let _: u64 = it.skipped_lines;
    let _: Vec<String> = it.skipped_files;
    let _: Vec<Problem> = it.problems;
    let _: u64 = it.problem_count;
}
implements!(Report: Clone, Debug, Default, Eq, PartialEq, RefUnwindSafe, Send, Sync, Unpin, UnwindSafe);
