//! Short ways to write telemetry, and to read a Trace as lines.

use serde_json::{Value, json};
use spanbridge::Trace;
use spanbridge::convert::Converter;
use spanbridge::trace::{Event, EventKind, FunctionCallEvent, Item, ModelCallEvent, Part, Status};

const TRACE_ID: &str = "0af7651916cd43dd8448eb211c80319c";

/// A span or a log record, in OTLP/JSON. Times are in seconds.
#[derive(Clone)]
pub struct Record(pub Value);

fn nanos(millis: u64) -> String {
    (1_800_000_000_000_000_000 + millis * 1_000_000).to_string()
}

fn any_value(value: &Value) -> Value {
    match value {
        Value::Null => json!({}),
        Value::Bool(flag) => json!({"boolValue": flag}),
        Value::Number(number) if number.is_i64() => json!({"intValue": number}),
        Value::Number(number) => json!({"doubleValue": number}),
        Value::String(text) => json!({"stringValue": text}),
        Value::Array(values) => {
            json!({"arrayValue": {"values": values.iter().map(any_value).collect::<Value>()}})
        }
        Value::Object(_) => json!({"kvlistValue": {"values": key_values(value)}}),
    }
}

fn key_values(object: &Value) -> Vec<Value> {
    let entries = object.as_object().unwrap().iter();
    entries.map(|(key, value)| json!({"key": key, "value": any_value(value)})).collect()
}

/// It starts at the second `id` and lasts one.
pub fn span(id: u64, name: &str) -> Record {
    Record(json!({"traceId": TRACE_ID, "spanId": format!("{id:016x}"), "name": name, "attributes": [], "events": []})).during(id, id + 1)
}

pub fn log(span: u64, second: u64, name: &str, body: Value) -> Record {
    let span = format!("{span:016x}");
    Record(
        json!({"traceId": TRACE_ID, "spanId": span, "timeUnixNano": nanos(1000 * second), "eventName": name, "body": any_value(&body), "attributes": []}),
    )
}

impl Record {
    pub fn field(mut self, key: &str, value: impl Into<Value>) -> Self {
        self.0[key] = value.into();
        self
    }

    pub fn under(self, parent: u64) -> Self {
        self.field("parentSpanId", format!("{parent:016x}"))
    }

    pub fn during(self, start: u64, end: u64) -> Self {
        self.during_millis(1000 * start, 1000 * end)
    }

    pub fn during_millis(self, start: u64, end: u64) -> Self {
        self.field("startTimeUnixNano", nanos(start)).field("endTimeUnixNano", nanos(end))
    }

    pub fn with(mut self, attributes: Value) -> Self {
        self.0["attributes"].as_array_mut().unwrap().extend(key_values(&attributes));
        self
    }

    pub fn event(mut self, name: &str, attributes: Value) -> Self {
        let event = json!({"name": name, "timeUnixNano": self.0["startTimeUnixNano"], "attributes": key_values(&attributes)});
        self.0["events"].as_array_mut().unwrap().push(event);
        self
    }

    pub fn failed(self, message: &str) -> Self {
        self.field("status", json!({"code": 2, "message": message}))
    }

    pub fn tokens(self, input: i64, output: i64) -> Self {
        self.with(json!({"gen_ai.usage.input_tokens": input, "gen_ai.usage.output_tokens": output}))
    }
}

/// A model span with no content.
pub fn bare_chat(id: u64) -> Record {
    span(id, "chat m").with(json!({"gen_ai.operation.name": "chat", "gen_ai.request.model": "m"}))
}

/// Messages are written `user: text`, `call ID NAME ARGUMENTS` or `result ID TEXT`; `-` is no id.
pub fn chat(id: u64, input: &[&str], output: &[&str]) -> Record {
    bare_chat(id).with(json!({"gen_ai.input.messages": messages(input), "gen_ai.output.messages": messages(output)}))
}

pub fn messages(lines: &[&str]) -> String {
    let id = |id: &str| (id != "-").then(|| id.to_owned());
    let message = |line: &&str| match line.splitn(4, ' ').collect::<Vec<_>>()[..] {
        ["call", call, name, arguments] => {
            json!({"role": "assistant", "parts": [{"type": "tool_call", "id": id(call), "name": name, "arguments": arguments}]})
        }
        ["result", call, ref text @ ..] => {
            json!({"role": "tool", "parts": [{"type": "tool_call_response", "id": id(call), "response": text.join(" ")}]})
        }
        _ => {
            let (role, text) = line.split_once(": ").unwrap();
            json!({"role": role, "parts": [{"type": "text", "content": text}]})
        }
    };
    lines.iter().map(message).collect::<Value>().to_string()
}

pub fn agent(id: u64, name: &str) -> Record {
    span(id, &format!("invoke_agent {name}"))
        .with(json!({"gen_ai.operation.name": "invoke_agent", "gen_ai.agent.name": name}))
}

pub fn tool(id: u64, name: &str) -> Record {
    span(id, &format!("execute_tool {name}"))
        .with(json!({"gen_ai.operation.name": "execute_tool", "gen_ai.tool.name": name}))
}

pub fn ran(id: u64, name: &str, arguments: &str, result: &str) -> Record {
    tool(id, name)
        .with(json!({"gen_ai.tool.call.arguments": arguments, "gen_ai.tool.call.result": result}))
}

pub fn to_lines(records: &[Record]) -> String {
    let line = |Record(record): &Record| match record.get("name") {
        Some(_) => {
            format!("{{\"resourceSpans\":[{{\"scopeSpans\":[{{\"spans\":[{record}]}}]}}]}}\n")
        }
        None => {
            format!("{{\"resourceLogs\":[{{\"scopeLogs\":[{{\"logRecords\":[{record}]}}]}}]}}\n")
        }
    };
    records.iter().map(line).collect()
}

pub fn convert_text(text: &str) -> Vec<Trace> {
    let traces = Converter::new().with_reader("test", text.as_bytes()).collect().unwrap();
    traces.iter().for_each(assert_valid);
    traces
}

pub fn convert(records: &[Record]) -> Trace {
    let [trace] = convert_text(&to_lines(records)).try_into().expect("one trace");
    trace
}

/// The events are in the format's order, give the items, and name only what is there.
pub fn assert_valid(trace: &Trace) {
    let derived = Trace::from_events(trace.events().to_vec(), None).unwrap();
    assert!(
        derived.events == trace.events && derived.items == trace.items,
        "{:#?}",
        outline(trace)
    );
    let ids: std::collections::HashSet<_> = trace.events().iter().map(|event| &event.id).collect();
    assert_eq!(ids.len(), trace.events().len());
    let call_ids: std::collections::HashSet<_> =
        tool_calls(trace).iter().map(|call| &call.call_id).collect();
    assert_eq!(call_ids.len(), tool_calls(trace).len());
    assert!(
        tool_calls(trace).iter().flat_map(|call| &call.model_call_id).all(|id| ids.contains(id))
    );
}

/// One line for each event but model calls, indented by span.
pub fn outline(trace: &Trace) -> Vec<String> {
    let mut depth = 0;
    let mut lines = Vec::new();
    for event in trace.events() {
        let indent = " ".repeat(depth.min(8));
        let line = match &event.kind {
            EventKind::Message(message) => describe(&message.item),
            EventKind::FunctionCall(call) => {
                let outcome = match (call.status, &call.error) {
                    (Status::InProgress, _) => "...".to_owned(),
                    (_, Some(error)) => format!("failed ({error}) {}", call.result.text()),
                    _ => format!("-> {}", call.result.text()),
                };
                let agent =
                    call.agent.as_ref().map(|agent| format!(" @{agent}")).unwrap_or_default();
                format!("{}{} {}{agent}", call.function, call.arguments, outcome.trim_end())
            }
            EventKind::SpanBegin(begin) => {
                depth += 1;
                format!("<{} {}>", begin.span_type.as_deref().unwrap_or_default(), begin.name)
            }
            EventKind::SpanEnd(_) => {
                depth -= 1;
                continue;
            }
            EventKind::Compaction(compaction) => format!("compaction {:?}", compaction.strategy),
            EventKind::Error(error) => format!("error {}", error.message),
            EventKind::Custom(custom) => format!("custom {}", custom.name),
            _ => continue,
        };
        lines.push(indent + &line);
    }
    lines
}

/// The outline's top level, without instructions and the names of agents.
pub fn spoken(trace: &Trace) -> Vec<String> {
    let lines = outline(trace).into_iter();
    let top = lines.filter(|line| !line.starts_with([' ', '<']) && !line.starts_with("system: "));
    top.map(|line| line.split(" @").next().unwrap().to_owned()).collect()
}

pub fn describe(item: &Item) -> String {
    match item {
        Item::Message(message) => {
            let cut = if message.status == Status::Completed { "" } else { " (incomplete)" };
            format!("{}: {}{cut}", message.role.as_str(), Part::join_text(&message.content))
        }
        Item::FunctionCall(call) => {
            format!("call {} {} {}", call.call_id, call.name, call.arguments)
        }
        Item::FunctionCallOutput(output) => {
            format!("result {} {}", output.call_id, output.output.text())
        }
        other => format!("{other:?}"),
    }
}

pub fn model_calls(trace: &Trace) -> Vec<(&Event, &ModelCallEvent)> {
    let events = trace.events().iter();
    events
        .filter_map(|event| {
            if let EventKind::ModelCall(call) = &event.kind { Some((event, call)) } else { None }
        })
        .collect()
}

pub fn tool_calls(trace: &Trace) -> Vec<&FunctionCallEvent> {
    let events = trace.events().iter();
    events
        .filter_map(
            |event| if let EventKind::FunctionCall(call) = &event.kind { Some(call) } else { None },
        )
        .collect()
}

/// Input and output tokens of each model call.
pub fn usages(trace: &Trace) -> Vec<Option<(u64, u64)>> {
    let counts = |call: &ModelCallEvent| {
        call.usage
            .as_ref()
            .map(|usage| (usage.num_prompt_tokens.unwrap(), usage.num_completion_tokens.unwrap()))
    };
    model_calls(trace).into_iter().map(|(_, call)| counts(call)).collect()
}

/// The message of the first diagnostic with this code.
pub fn diagnostic(trace: &Trace, code: &str) -> Option<String> {
    trace
        .diagnostics()
        .into_iter()
        .find(|diagnostic| diagnostic.code == code)
        .map(|diagnostic| diagnostic.message)
}

pub fn is_guess(trace: &Trace) -> bool {
    diagnostic(trace, "conversation_guessed").is_some()
}

pub const QUESTION: &str = "user: When does the ferry leave?";
pub const ANSWER: &str = "assistant: The next one leaves at twenty past two.";

/// The span 1, with a recorded input and output.
pub fn request(input: Value, output: Value) -> Record {
    let text = |value: Value| value.as_str().map_or_else(|| value.to_string(), Into::into);
    span(1, "request")
        .during(1, 30)
        .with(json!({"input.value": text(input), "output.value": text(output)}))
}

/// The same, with `QUESTION` and `ANSWER`.
pub fn answered_request() -> Record {
    request(json!(&QUESTION[6..]), json!(&ANSWER[11..]))
}

/// The span 1, with neither.
pub fn bare_request() -> Record {
    span(1, "request").during(1, 30)
}

/// A call of an agent of this name, beneath the span 1.
pub fn lone(id: u64, name: &str, prompt: &str, reply: &str) -> Record {
    chat(id, &[&format!("system: {name}"), prompt], &[reply])
        .under(1)
        .with(json!({"gen_ai.agent.name": name}))
}

/// The calls of a conversation that resends its history, beneath the span 1 and with these ids.
pub fn dialogue(ids: &[u64], said: &[&str]) -> Vec<Record> {
    let call =
        |(turn, id): (usize, &u64)| chat(*id, &said[..=2 * turn], &[said[2 * turn + 1]]).under(1);
    ids.iter().enumerate().map(call).collect()
}

/// Converts with flags as they are typed, such as `--main guide --turn 'POST /chat'`.
pub fn convert_with(input: &str, flags: &str) -> Vec<Trace> {
    let mut converter = Converter::new().with_reader("test", input.as_bytes());
    for flag in flags.split("--").skip(1) {
        let (flag, name) = flag.trim().split_once(' ').unwrap();
        converter = match (flag, name.trim_matches('\'')) {
            ("main", name) => converter.with_main(name),
            ("side-call", name) => converter.with_side_call(name),
            ("turn", name) => converter.with_turn(name),
            other => panic!("{other:?} is no flag"),
        };
    }
    let traces = converter.collect().unwrap();
    traces.iter().for_each(assert_valid);
    traces
}

/// What the Trace becomes with the first flags that its warning says to add. It then has no warning.
pub fn as_advised(records: &[Record]) -> Vec<String> {
    let warning = diagnostic(&convert(records), "conversation_guessed").expect("a warning");
    let advice = warning.split_once("add --").expect(&warning).1;
    let flags = format!("--{}", advice.split(',').next().unwrap().split(" to ").next().unwrap());
    let trace = convert_with(&to_lines(records), &flags).remove(0);
    assert!(!is_guess(&trace), "{warning}");
    spoken(&trace)
}
