//! What a tool span says of its run, and what other work says of its input and output.

use super::field::Field;
use super::fields::Source;
use super::sections;
use super::shape::{is_printed_stream, text_of, tool, with_json};
use super::signal::Purpose;
use super::{Subject, exchange};
use crate::json::Document;
use crate::observation::{Arguments, Call, CallResult, Entry, Exchange, Execution};
use crate::trace::{Object, Output};

/// Also tells whether the result is marked as a failure.
pub(super) fn read(span: &Subject<'_>) -> (Execution, bool) {
    let fields = &span.fields;
    let call_id = fields.word(Field::ToolCallId);
    let mut execution = Execution {
        call_id,
        hands_to: fields.word(Field::HandoffTo),
        relays: fields.all().iter().any(|slot| slot.key == "mcp.method.name"),
        ..Execution::default()
    };
    let chosen = |own, general| {
        let mut sources: Vec<Source<'_, '_>> =
            fields.sources(own).chain(fields.sources(general)).collect();
        // An empty object is what some libraries write with content switched off.
        sources
            .sort_by_key(|source| (source.is_guess(), matches!(&*source.text, "{}" | "()" | "[]")));
        let (best, others) = sources.split_first()?;
        others.iter().filter(|other| other.text == best.text).chain([best]).for_each(Source::take);
        Some(sources.swap_remove(0).text)
    };
    let in_event = |wanted: fn(Purpose) -> bool, key| {
        let signal = span.signals.iter().find(|signal| wanted(signal.purpose()))?;
        with_json(&signal.message_text(), |json| {
            let value = json.any(&[key, "content"])?;
            Some(text_of(value.get("content").unwrap_or(value)).into_owned())
        })?
    };
    let input = chosen(Field::ToolArguments, Field::Input);
    if let Some(text) = input.or_else(|| {
        in_event(|purpose| matches!(purpose, Purpose::Message(_)), "content").map(Into::into)
    }) {
        let text = if span.agent.is_some() { sections::unlabelled(&text) } else { &text };
        tool::read_arguments(text, &mut execution);
    }
    let output = chosen(Field::ToolResult, Field::Output);
    let output = output
        .or_else(|| in_event(|purpose| purpose == Purpose::Choice, "message").map(Into::into));
    execution.is_lazy = output.as_deref().is_some_and(is_printed_stream);
    let output = output.filter(|_| !execution.is_lazy);
    let failed = output.is_some_and(|text| tool::read_result(&text, &mut execution));
    (execution, failed)
}

/// Some model spans have the tool call that they made under the keys of a tool's span. With its
/// result there too, the span covers the whole loop, and its reply came after that.
pub(super) fn add_stated_call(span: &Subject<'_>, exchange: &mut Exchange) {
    let fields = &span.fields;
    if !fields.has(Field::ToolArguments)
        || span.agent.is_some()
        || exchange.calls().next().is_some()
    {
        return;
    }
    let Some(name) = fields.word(Field::ToolName) else { return };
    let text = |field| fields.sources(field).next().inspect(Source::take).map(|it| it.text);
    let arguments = Arguments::from_text(&text(Field::ToolArguments).unwrap_or_default());
    let id = fields.word(Field::ToolCallId);
    let call = Entry::Call(Call { id: id.clone(), name: name.clone(), arguments, cut: false });
    let reply = exchange.output.get_or_insert_default();
    match text(Field::ToolResult).map(|text| Output::Text(text.into())) {
        Some(output) => {
            let result = CallResult { id, name: Some(name), output, failed: false, cut: false };
            reply.splice(..0, [call.into(), Entry::Result(result).into()]);
        }
        None => reply.push(call.into()),
    }
}

/// The name that a tool's result gives it, where the span is named after the function that runs all tools.
pub(super) fn name_in_result(span: &Subject<'_>) -> Option<String> {
    let output =
        span.fields.sources(Field::Output).find(|it| it.text.contains("\"raw_output\""))?;
    with_json(&output.text, |json| Some(json.str("tool_name")?.into_owned()))?
}

/// The facts of a retrieval, an embedding, a guardrail or a task.
pub(super) fn work_facts(span: &Subject<'_>) -> Object {
    let mut facts = Object::new();
    for (field, name) in [(Field::Input, "input"), (Field::Output, "output")] {
        if let Some(source) = span.fields.sources(field).next() {
            let json = Document::parse(&source.text)
                .ok()
                .filter(|_| source.text.starts_with(['{', '[', '"']));
            facts.insert(
                name.into(),
                json.map_or_else(|| source.text.as_ref().into(), |json| json.root().to_value()),
            );
            source.take();
        }
    }
    let usage = exchange::read_usage(span);
    let model =
        span.fields.word(Field::ResponseModel).or_else(|| span.fields.word(Field::RequestModel));
    let triggered = span.fields.unknown("gen_ai.guardrail.triggered").map(|flag| flag.to_json());
    let known = [
        ("model", model.map(Into::into)),
        ("input_tokens", usage.input.map(Into::into)),
        ("output_tokens", usage.output.map(Into::into)),
        ("cost", usage.cost.map(Into::into)),
        ("triggered", triggered),
    ];
    facts.extend(known.into_iter().filter_map(|(name, value)| Some((name.to_owned(), value?))));
    facts
}
