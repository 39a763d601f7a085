//! Seeded Traces as JSON: plausible conversations, and ones that are valid but make no sense.

use fastrand::Rng;
use serde_json::{Value, json};

const TEXTS: [&str; 14] = [
    "",
    "yes",
    "unknown",
    "null",
    "[]",
    "{}",
    r#"{"city": "Zürich", "days": 1.0}"#,
    r#" {"padded":true} "#,
    r#"[{"type":"text","content":"looks like parts"}]"#,
    "quote \" slash \\ line\n tab\t nul\u{0} 🦀",
    "data:image/png;base64,iVBORw0KGgo=",
    "data:audio/wav;base64,UklGRg==",
    "https://example.com/a.png",
    "00000000000000a1",
];
const TIMES: [&str; 7] = [
    "2026-03-01T10:00:00.000000Z",
    "2026-03-01T10:00:01.250000Z",
    "2026-03-01T10:00:00",
    "2026-03-01T12:00:02.123456789+02:00",
    "1970-01-01T00:00:00Z",
    "1903-12-17T10:35:00Z",
    "9000-01-01T00:00:00Z",
];
const KEYS: [&str; 22] = [
    "",
    "0",
    "agent",
    "provider",
    "operation",
    "request",
    "request_model",
    "finish_reasons",
    "tool_definitions",
    "other_choices",
    "aggregate",
    "input",
    "cost",
    "spans",
    "resource",
    "revision",
    "session_id",
    "final_output",
    "gen_ai.tool.name",
    "error.type",
    "original.input.value",
    "spanbridge.digest",
];

pub struct Generator(pub Rng);

impl Generator {
    fn pick(&mut self, choices: &[&str]) -> Value {
        choices[self.0.usize(..choices.len())].into()
    }

    fn text(&mut self) -> Value {
        if self.0.bool() { self.pick(&TEXTS) } else { format!("t{}", self.0.u8(..30)).into() }
    }

    fn list(&mut self, most: usize, mut make: impl FnMut(&mut Self) -> Value) -> Value {
        (0..self.0.usize(..=most)).map(|_| make(self)).collect()
    }

    /// `required` with about half of the members of `optional`.
    fn some_of(&mut self, mut required: Value, optional: Value) -> Value {
        let Value::Object(optional) = optional else { unreachable!() };
        optional.into_iter().filter(|_| self.0.bool()).for_each(|(key, it)| required[key] = it);
        required
    }

    fn any(&mut self, depth: u8) -> Value {
        match self.0.u8(..if depth == 0 { 6 } else { 8 }) {
            0 => Value::Null,
            1 => self.0.bool().into(),
            2 => [json!(0), json!(-7), json!(u64::MAX), json!(i64::MIN)][self.0.usize(..4)].clone(),
            3 => [1.0, -0.0, 1e300, self.0.f64()][self.0.usize(..4)].into(),
            4 | 5 => self.text(),
            6 => self.list(3, |this| this.any(depth - 1)),
            _ => self.object(depth - 1),
        }
    }

    fn object(&mut self, depth: u8) -> Value {
        (0..self.0.usize(..4))
            .map(|_| (KEYS[self.0.usize(..KEYS.len())], self.any(depth)))
            .collect()
    }

    fn status(&mut self) -> Value {
        self.pick(&["completed", "completed", "in_progress", "incomplete"])
    }

    fn part(&mut self) -> Value {
        let (text, detail) = (self.text(), self.pick(&["low", "high", "auto"]));
        let (required, mut optional) = match self.0.u8(..8) {
            0 => (json!({"type": "refusal", "refusal": text}), json!({})),
            1 => (json!({"type": "input_image", "detail": detail}), json!({"image_url": text})),
            2 => {
                (json!({"type": "input_file"}), json!({"file_url": text, "filename": self.text()}))
            }
            3 => (json!({"type": "input_video", "video_url": text}), json!({})),
            4 => {
                let optional = json!({"annotations": [self.object(1)], "logprobs": []});
                (json!({"type": "output_text", "text": text}), optional)
            }
            _ => {
                let kind = self.pick(&["input_text", "text", "summary_text", "reasoning_text"]);
                (json!({"type": kind, "text": text}), json!({}))
            }
        };
        optional["file_id"] = self.any(1);
        self.some_of(required, optional)
    }

    fn output(&mut self) -> Value {
        if self.0.u8(..4) == 0 { self.list(2, Self::part) } else { self.text() }
    }

    fn item(&mut self) -> Value {
        let mut item = match self.0.u8(..7) {
            0 => json!({"type": "function_call", "call_id": self.text(), "name": self.text(),
                "arguments": self.text()}),
            1 => {
                json!({"type": "function_call_output", "call_id": self.text(), "output": self.output()})
            }
            2 => {
                let kind = self.pick(&["custom_task_input_message", "custom_task_output_message"]);
                return json!({"type": kind, "content": self.any(2)});
            }
            _ => json!({"type": "message", "content": self.list(3, Self::part),
                "role": self.pick(&["user", "assistant", "assistant", "system", "developer"])}),
        };
        (item["id"], item["status"]) = (self.text(), self.status());
        let unknown = json!({"vendor": self.any(2)});
        self.some_of(item, unknown)
    }

    /// A source span, with so few ids to choose from that they repeat and form cycles.
    fn record(&mut self) -> Value {
        let mut id = || format!("{:016x}", self.0.u8(0xa0..0xa8));
        let (required, parent) = (json!({"span_id": id()}), id());
        let times = ["0", "1772359200000000000", "1772359203000000500", "soon"];
        let link =
            json!({"trace_id": "1".repeat(32), "span_id": parent, "attributes": self.object(1)});
        let event = json!({"name": self.text(), "time_unix_nano": self.pick(&times),
            "attributes": self.object(1)});
        let optional = json!({
            "parent_span_id": parent, "name": self.text(), "kind": self.pick(&["client", "server", "x"]),
            "start_time_unix_nano": self.pick(&times), "end_time_unix_nano": self.pick(&times),
            "status": self.pick(&["ok", "error"]), "status_message": self.text(),
            "scope": self.pick(&["", "spanbridge", "library"]), "resource": self.object(1),
            "attributes": self.object(2), "links": [link], "events": [event],
        });
        self.some_of(required, optional)
    }

    fn metadata(&mut self, lists: &[&str]) -> Value {
        let mut metadata = self.object(2);
        for key in lists {
            if self.0.u8(..3) == 0 {
                metadata[*key] = self.list(3, Self::record);
            }
        }
        metadata
    }

    /// `known` are items that the Trace has elsewhere too.
    fn event(&mut self, known: &[Value]) -> Value {
        let item = |this: &mut Self| match this.0.choice(known) {
            Some(item) if this.0.bool() => item.clone(),
            _ => this.item(),
        };
        let span = |this: &mut Self| this.pick(&["", "s1", "s2", "00000000000000a1"]);
        let (seconds, count) =
            ([0.0, 0.25, 1e-10, -1.0, 1e30][self.0.usize(..5)], self.0.u64(..) >> self.0.u8(..64));
        let (mut event, optional) = match self.0.u8(..8) {
            0 => (
                json!({"type": "message_event", "item": item(self)}),
                json!({"model_call_id": self.text()}),
            ),
            1 => (
                json!({"type": "function_call_event", "call_id": self.text(), "function": self.text(),
                    "arguments": self.text(), "result": self.output(), "status": self.status()}),
                json!({"working_time": seconds, "error": self.text(), "agent": self.text(),
                    "agent_span_id": span(self), "model_call_id": self.text()}),
            ),
            2 => (
                json!({"type": "model_call_event", "model": self.text(),
                    "input_context": self.list(5, item), "output_items": self.list(3, item)}),
                json!({"total_time": seconds, "error": self.text(), "tools": self.list(2, Self::text),
                    "usage": self.some_of(json!({}), json!({"num_prompt_tokens": count,
                        "num_completion_tokens": 0, "cached": [1]}))}),
            ),
            3 => (
                json!({"type": "span_begin", "span_id": span(self), "name": self.text()}),
                json!({"parent_span_id": span(self), "span_type": self.pick(
                    &["agent", "agent", "function_call", "retrieval", "workflow", "chat", ""])}),
            ),
            4 => (json!({"type": "span_end", "span_id": span(self)}), json!({})),
            5 => (
                json!({"type": "compaction", "strategy": self.pick(&["summary", "trim"])}),
                json!({"tokens_before": count, "tokens_after": 3}),
            ),
            6 => (
                json!({"type": "error", "message": self.text()}),
                json!({"traceback": self.text()}),
            ),
            _ => {
                (json!({"type": "custom", "name": self.text(), "data": self.object(2)}), json!({}))
            }
        };
        event["id"] = self.text();
        let common = json!({"span_id": span(self), "timestamp": self.pick(&TIMES),
            "metadata": self.metadata(&["spans"]), "vendor": self.any(1)});
        let event = self.some_of(event, optional);
        self.some_of(event, common)
    }

    /// Any valid Trace. `tag` tells it from the others.
    pub fn wild(&mut self, tag: usize) -> Value {
        let known: Vec<_> = (0..self.0.usize(..8)).map(|_| self.item()).collect();
        let own_id = format!("{:032X}", self.0.u8(..4));
        let metadata = json!({
            "trace_id": self.pick(&[&own_id, "run-1", ""]), "agent": self.text(), "model": self.text(),
            "source_uri": self.text(), "created_at": self.pick(&TIMES), "total_time": self.0.f64(),
            "total_tokens": 12, "tags": ["a", ""], "error": self.text(), "vendor": self.any(1),
            "extra": self.metadata(&["spans", "agent_spans"]),
        });
        let mut metadata = self.some_of(json!({}), metadata);
        // A higher revision of the same trace id would replace this Trace.
        if metadata["extra"].get("revision").is_some() {
            metadata["trace_id"] = format!("{:032x}", tag + 100).into();
        }
        let format = self.pick(&["open_responses", "latticeflow"]);
        let optional = json!({"metadata": metadata, "span_id": "s1", "span_name": self.text()});
        let mut trace =
            self.some_of(json!({"FORMAT": format, "items": known, "tag": tag}), optional);
        if self.0.u8(..5) > 0 {
            trace["events"] = self.list(14, |this| this.event(&known));
        }
        trace
    }

    /// The items of a conversation such as a model really has, with repeated texts and parallel calls.
    pub fn conversation(&mut self) -> Vec<Value> {
        let mut items = Vec::new();
        if self.0.bool() {
            items.push(message("system", "Be brief."));
        }
        for _ in 0..self.0.usize(1..4) {
            items.push(message("user", ["yes", "And tomorrow?"][self.0.usize(..2)]));
            for _ in 0..self.0.usize(..3) {
                if self.0.bool() {
                    items.push(message("assistant", "Let me look."));
                }
                let ids = (0..self.0.usize(1..3)).map(|at| format!("call_{}_{at}", items.len()));
                let ids: Vec<_> = ids.collect();
                items.extend(ids.iter().map(|id| {
                    json!({"type": "function_call", "id": "", "status": "completed", "call_id": id,
                        "name": "look_up", "arguments": r#"{"city":"Bern"}"#})
                }));
                items.extend(ids.iter().map(|id| {
                    json!({"type": "function_call_output", "id": "", "status": "completed",
                        "call_id": id, "output": format!("found by {id}")})
                }));
            }
            items.push(message("assistant", ["Sure.", "It rains."][self.0.usize(..2)]));
        }
        if self.0.u8(..4) == 0 {
            items.push(message("user", "yes"));
        }
        items
    }
}

pub fn message(role: &str, text: &str) -> Value {
    let kind = if role == "assistant" { "output_text" } else { "input_text" };
    json!({"type": "message", "id": "", "status": "completed", "role": role,
        "content": [{"type": kind, "text": text}]})
}
