//! Production patterns and coding agents, each against its conversation in `golden/NAME.txt`.
//!
//! `UPDATE_GOLDEN=1 cargo test --test mapping golden` rewrites those files. Read the diff.

use std::collections::{BTreeSet, HashMap};
use std::path::Path;
use std::{env, fs};

use spanbridge::Trace;
use spanbridge::analysis::group_by_conversation;
use spanbridge::trace::{Event, EventKind, Item, ModelCallEvent, Part, Status};

use crate::recordings::recordings_in;
use crate::support::{convert_text, describe};

const FOLDERS: [&str; 2] = ["tests/mapping/patterns", "tests/agents/recordings"];
const GOLDEN: &str = "tests/mapping/golden";
const LONGEST_LINE: usize = 160;

#[test]
fn every_recording_gives_its_golden_conversation() {
    let mut unused: BTreeSet<_> =
        fs::read_dir(GOLDEN).unwrap().map(|it| it.unwrap().path()).collect();
    let mut changed = Vec::new();
    for (name, recording) in FOLDERS.into_iter().flat_map(recordings_in) {
        let path = Path::new(GOLDEN).join(format!("{name}.txt"));
        unused.remove(&path);
        let actual = conversations(convert_text(&recording));
        if env::var_os("UPDATE_GOLDEN").is_some() {
            fs::write(&path, &actual).unwrap();
        }
        // Git may have changed the line ends.
        if !fs::read_to_string(&path).unwrap_or_default().lines().eq(actual.lines()) {
            eprintln!("{} is now:\n{actual}", path.display());
            changed.push(name);
        }
    }
    assert!(changed.is_empty(), "{changed:?} changed; UPDATE_GOLDEN=1 accepts that");
    assert!(unused.is_empty(), "{unused:?} have no recording");
}

/// Each Trace, and then what grouping makes of them if it merges any.
fn conversations(traces: Vec<Trace>) -> String {
    let count = traces.len();
    let mut sections: Vec<_> = traces.iter().map(|trace| section("Trace", trace)).collect();
    let grouped = group_by_conversation(traces);
    if grouped.len() < count {
        sections.extend(grouped.iter().map(|trace| section("Grouped", trace)));
    }
    sections.join("\n")
}

fn section(title: &str, trace: &Trace) -> String {
    let mut by_span: HashMap<_, Vec<_>> = HashMap::new();
    for event in trace.events() {
        let around = match &event.kind {
            EventKind::SpanBegin(begin) => &begin.parent_span_id,
            _ => &event.span_id,
        };
        by_span.entry(around.as_deref()).or_default().push(event);
    }
    let mut lines = vec![format!("# {title}")];
    add_lines(&mut lines, &by_span, None, "");
    let error = trace.metadata.as_ref().and_then(|metadata| metadata.error.as_ref());
    lines.extend(error.map(|error| one_line(&format!("! failed: {error}"))));
    let codes: BTreeSet<_> = trace.diagnostics().into_iter().map(|it| it.code).collect();
    lines.extend(codes.iter().map(|code| format!("! {code}")));
    lines.join("\n") + "\n"
}

/// A span's events stay together, even where spans overlap in time.
fn add_lines(
    lines: &mut Vec<String>,
    by_span: &HashMap<Option<&str>, Vec<&Event>>,
    span: Option<&str>,
    indent: &str,
) {
    for event in by_span.get(&span).into_iter().flatten() {
        lines.extend(line(event).map(|line| format!("{indent}{}", one_line(&line))));
        if let EventKind::SpanBegin(_) = event.kind {
            add_lines(lines, by_span, event.span_id.as_deref(), &format!("{indent}    "));
        }
    }
}

fn line(event: &Event) -> Option<String> {
    Some(match &event.kind {
        EventKind::Message(message) => describe(&message.item) + &attachments(&message.item),
        EventKind::ModelCall(call) => model_call(call),
        EventKind::FunctionCall(call) => {
            let earlier = if event.meta("earlier").is_some() { "earlier " } else { "" };
            let agent = call.agent.as_ref().map(|name| format!(" @{name}")).unwrap_or_default();
            let outcome = match (call.status, &call.error) {
                (Status::InProgress, _) => "waits".into(),
                (_, Some(error)) => format!("failed: {error}"),
                _ => format!("-> {}", call.result.text()),
            };
            format!("{earlier}tool {}{agent} {} {outcome}", call.function, call.arguments)
        }
        EventKind::SpanBegin(begin) => {
            format!("<{} {}>", begin.span_type.as_deref().unwrap_or_default(), begin.name)
        }
        EventKind::Compaction(compaction) => format!("compaction {:?}", compaction.strategy),
        EventKind::Error(error) => format!("error: {}", error.message),
        EventKind::Custom(custom) => format!("event {}", custom.name),
        _ => return None,
    })
}

fn attachments(item: &Item) -> String {
    let Item::Message(message) = item else { return String::new() };
    let is_attachment = |part: &&Part| part.text().is_none();
    let kind = |part| format!(" [{}]", serde_json::json!(part)["type"].as_str().unwrap());
    message.content.iter().filter(is_attachment).map(kind).collect()
}

fn model_call(call: &ModelCallEvent) -> String {
    let count = |count: Option<u64>| count.map_or("?".into(), |count| count.to_string());
    let tokens = call.usage.as_ref().map(|usage| {
        format!(
            ", {} in, {} out",
            count(usage.num_prompt_tokens),
            count(usage.num_completion_tokens)
        )
    });
    let error = call.error.as_ref().map(|error| format!(", failed: {error}"));
    format!("(model {}{}{})", call.model, tokens.unwrap_or_default(), error.unwrap_or_default())
}

fn one_line(text: &str) -> String {
    let line = text.split_whitespace().collect::<Vec<_>>().join(" ");
    match line.char_indices().nth(LONGEST_LINE) {
        Some((end, _)) => format!("{}…", &line[..end]),
        None => line,
    }
}
