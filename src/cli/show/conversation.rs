//! A run as a conversation.

use std::collections::HashMap;

use super::page::Page;
use crate::analysis::{Nesting, Prices, Summary, events};
use crate::cli::screen::{
    self, AGENT, DIM, FAILED, MODEL, PLAIN, TOOL, USER, duration, joined, number, one_line,
};
use crate::json::spelled_out;
use crate::trace::{
    Compaction, CompactionStrategy, Event, EventKind, FunctionCallEvent, Item, ModelCallEvent,
    Output, Part, Role, SpanBegin, Status, Trace,
};

pub(super) fn write(page: &mut Page, trace: &Trace, prices: Option<&Prices>) {
    let events = events::with_all_calls(trace);
    let nesting = Nesting::of(&events);
    // A sub-agent is shown between the call that ran it and that call's result.
    let mut results_due: HashMap<&str, &Event> = HashMap::new();
    let (mut turn, mut user_spoke_last, mut has_called) = (0, false, false);
    for (at, event) in events.iter().enumerate() {
        page.depth = nesting.depth(at);
        let is_folded =
            nesting.is_in_side_call(at) && !page.is_full() && !events::is_internal(event);
        has_called = match event.kind {
            EventKind::ModelCall(_) => true,
            EventKind::SpanBegin(_) => false,
            _ => has_called,
        };
        match &event.kind {
            // What a side call is sent mostly repeats the conversation.
            EventKind::Message(_) | EventKind::FunctionCall(_) if is_folded && !has_called => {}
            EventKind::Message(said) if is_folded => {
                if let Some((Role::Assistant, text)) = events::said(&said.item) {
                    page.entry(DIM, "assistant", DIM, &page.folded(&text));
                }
            }
            EventKind::Message(said) => {
                let is_user = events::said(&said.item).is_some_and(|(role, _)| role == Role::User);
                if event.span_id == trace.span_id {
                    if is_user && !user_spoke_last {
                        turn += 1;
                        page.blank();
                        page.line(DIM, &format!("── turn {turn}"));
                    }
                    user_spoke_last = is_user;
                }
                message(page, event, &said.item);
            }
            EventKind::ModelCall(call) => {
                user_spoke_last = false;
                model_call(page, event, call, prices);
            }
            EventKind::FunctionCall(call) => {
                user_spoke_last = false;
                let arguments = spelled_out(&call.arguments);
                let request = format!("{}({})", one_line(&call.function), page.short(&arguments));
                page.entry(
                    TOOL,
                    "tool",
                    PLAIN,
                    &joined([Some(request), call.working_time.map(duration)]),
                );
                let ends_later = |span: &&str| nesting.end(span).is_some_and(|end| end > at);
                let span = call.agent_span_id.as_deref().filter(ends_later);
                match span.filter(|span| !results_due.contains_key(span)) {
                    Some(span) => drop(results_due.insert(span, event)),
                    None => result(page, event, call),
                }
            }
            EventKind::SpanBegin(begin) => span_begin(page, event, begin, nesting.length(event)),
            EventKind::SpanEnd(_) => {
                page.line(AGENT, "└");
                let caller = event.span_id.as_deref().and_then(|span| results_due.remove(span));
                if let Some(caller @ Event { kind: EventKind::FunctionCall(call), .. }) = caller {
                    result(page, caller, call);
                }
            }
            EventKind::Compaction(compaction) => {
                page.entry(DIM, "history", DIM, &shortened(compaction))
            }
            EventKind::Error(error) => {
                page.entry(FAILED, "error", FAILED, &error.message);
                if let Some(traceback) = &error.traceback {
                    page.entry(PLAIN, "", DIM, &page.short(traceback));
                }
            }
            EventKind::Custom(custom) => {
                let data = serde_json::to_string(&custom.data).unwrap_or_default();
                page.entry(DIM, "event", DIM, &format!("{} {}", custom.name, page.short(&data)));
            }
        }
    }
    page.depth = 0;
}

fn message(page: &mut Page, event: &Event, item: &Item) {
    let Some((role, text)) = events::said(item) else { return };
    reasoning(page, item);
    let content = item.as_message();
    let mut lines = vec![if role.is_instruction() { page.folded(&text) } else { text }];
    lines.extend(
        content.iter().flat_map(|message| &message.content).filter_map(attachment).map(Into::into),
    );
    if content.is_some_and(|message| message.status != Status::Completed) {
        lines.push("[incomplete]".into());
    }
    if events::is_internal(event) {
        lines.push("[internal]".into());
    }
    lines.retain(|line| !line.is_empty());
    let (label_style, style) = match role {
        Role::User => (USER, PLAIN),
        Role::Assistant => (MODEL, PLAIN),
        Role::System | Role::Developer => (DIM, DIM),
    };
    page.entry(label_style, role.as_str(), style, &lines.join("\n"));
}

fn reasoning(page: &mut Page, item: &Item) {
    let parts = item.as_message().into_iter().flat_map(|message| &message.content);
    for text in parts.filter(|part| events::is_reasoning(part)).filter_map(Part::text) {
        page.entry(DIM, "reasoning", DIM.italic(), &page.short(text));
    }
}

/// What stands for an image or file. Inline data is named by its type.
fn attachment(part: &Part) -> Option<String> {
    let (kind, place) = match part {
        Part::InputImage(image) => ("image", image.image_url.as_ref()),
        Part::InputFile(file) => ("file", file.filename.as_ref().or(file.file_url.as_ref())),
        Part::InputVideo(video) => ("video", Some(&video.video_url)),
        _ => return None,
    };
    Some(match place {
        Some(place) => {
            let inline = place.strip_prefix("data:").and_then(|data| data.split([';', ',']).next());
            format!("[{kind}: {}]", inline.unwrap_or(place))
        }
        None => format!("[{kind}]"),
    })
}

fn model_call(page: &mut Page, event: &Event, call: &ModelCallEvent, prices: Option<&Prices>) {
    let mut summary = Summary::default();
    summary.count(event, prices);
    let facts = joined([
        Some(one_line(&call.model)),
        call.total_time.map(duration),
        screen::tokens(summary.tokens),
        screen::cost(summary.cost, 0),
    ]);
    page.entry(DIM, "model", DIM, &facts);
    call.output_items.iter().for_each(|item| reasoning(page, item));
    if let Some(error) = &call.error {
        page.entry(FAILED, "  failed", FAILED, &page.short(error));
    }
}

fn result(page: &mut Page, event: &Event, call: &FunctionCallEvent) {
    let mut shown = page.short(&spelled_out(&call.result.text())).into_owned();
    if let Output::Parts(parts) = &call.result {
        shown.extend(parts.iter().filter_map(attachment).map(|text| format!("\n{text}")));
    }
    let shown = shown.trim_start_matches('\n');
    if events::call_failed(call) {
        let error = call.error.as_deref().filter(|error| !shown.contains(error));
        let told = joined([error.map(|error| page.short(error).into()), Some(shown.to_owned())]);
        page.entry(FAILED, "  failed", FAILED, &told);
    } else if call.status == Status::InProgress || events::lacks_result(event) {
        page.entry(DIM, "  result", DIM, "none recorded");
    } else {
        page.entry(TOOL, "  result", PLAIN, shown);
    }
    if let Some(agent) =
        call.agent.as_ref().filter(|_| event.meta("handoff").is_some_and(|is| is == true))
    {
        page.entry(AGENT, "handoff", AGENT, &format!("to {agent}"));
    }
}

fn span_begin(page: &mut Page, event: &Event, begin: &SpanBegin, length: Option<f64>) {
    let title = format!("{} {}", begin.span_type.as_deref().unwrap_or("span"), begin.name);
    page.line(AGENT, &format!("┌ {}", one_line(&joined([Some(title), length.map(duration)]))));
    page.depth += 1;
    for (key, style) in [("input", DIM), ("output", DIM), ("triggered", DIM), ("error", FAILED)] {
        if let Some(value) = event.meta(key) {
            page.entry(style, key, style, &page.short(&events::text_of(value)));
        }
    }
}

fn shortened(compaction: &Compaction) -> String {
    let how = match compaction.strategy {
        CompactionStrategy::Summary => "summarised",
        CompactionStrategy::Trim => "trimmed",
    };
    match compaction.tokens_before.zip(compaction.tokens_after) {
        Some((before, after)) => {
            format!("{how}, from {} to {} tokens", number(before), number(after))
        }
        None => how.to_owned(),
    }
}
