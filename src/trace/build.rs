//! Constructors, for programs that write Traces of their own.

use std::sync::Arc;

use super::{
    Compaction, CompactionStrategy, CustomEvent, ErrorEvent, Event, EventKind, FunctionCallEvent,
    Item, MessageEvent, ModelCallEvent, ModelUsage, Object, Output, SpanBegin, SpanEnd, Timestamp,
};

impl Event {
    /// Puts the event in a span; for a `span_begin` or `span_end`, names the span.
    #[must_use]
    pub fn with_span_id(mut self, span_id: impl Into<String>) -> Self {
        self.span_id = Some(span_id.into());
        self
    }

    /// Sets when it happened.
    #[must_use]
    pub fn with_timestamp(mut self, timestamp: Timestamp) -> Self {
        self.timestamp = Some(timestamp);
        self
    }

    /// Sets one entry of `metadata`.
    #[must_use]
    pub fn with_meta(
        mut self,
        key: impl Into<String>,
        value: impl Into<serde_json::Value>,
    ) -> Self {
        self.metadata.get_or_insert_default().insert(key.into(), value.into());
        self
    }
}

impl FunctionCallEvent {
    /// A call that completed with `result`. `arguments` is JSON text.
    pub fn new(
        call_id: impl Into<String>,
        function: impl Into<String>,
        arguments: impl Into<String>,
        result: impl Into<Output>,
    ) -> Self {
        Self {
            call_id: call_id.into(),
            function: function.into(),
            arguments: arguments.into(),
            result: result.into(),
            ..Self::default()
        }
    }
}

impl ModelCallEvent {
    /// A call with what was sent and what came back.
    pub fn new(
        model: impl Into<String>,
        input_context: impl IntoIterator<Item = impl Into<Item>>,
        output_items: impl IntoIterator<Item = impl Into<Item>>,
    ) -> Self {
        Self {
            model: model.into(),
            input_context: input_context.into_iter().map(|item| Arc::new(item.into())).collect(),
            output_items: output_items.into_iter().map(|item| Arc::new(item.into())).collect(),
            ..Self::default()
        }
    }

    /// Sets the token counts.
    #[must_use]
    pub fn with_usage(mut self, usage: ModelUsage) -> Self {
        self.usage = Some(usage);
        self
    }
}

impl ModelUsage {
    /// Input tokens, cached ones included, and output tokens, reasoning included.
    pub fn new(num_prompt_tokens: u64, num_completion_tokens: u64) -> Self {
        Self {
            num_prompt_tokens: Some(num_prompt_tokens),
            num_completion_tokens: Some(num_completion_tokens),
            ..Self::default()
        }
    }
}

impl SpanBegin {
    /// A span of a type such as `agent` or `retrieval`, within no other.
    pub fn new(span_type: impl Into<String>, name: impl Into<String>) -> Self {
        Self { span_type: Some(span_type.into()), name: name.into(), ..Self::default() }
    }
}

impl SpanEnd {
    /// The end of the span that [`Event::with_span_id`] names.
    pub fn new() -> Self {
        Self::default()
    }
}

impl Compaction {
    /// A compaction of unknown size.
    pub fn new(strategy: CompactionStrategy) -> Self {
        Self { strategy, ..Self::default() }
    }
}

impl ErrorEvent {
    /// A failure without a traceback.
    pub fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), ..Self::default() }
    }
}

impl CustomEvent {
    /// An event of a kind that the application names.
    pub fn new(name: impl Into<String>, data: Object) -> Self {
        Self { name: name.into(), data, ..Self::default() }
    }
}

impl From<String> for Output {
    fn from(text: String) -> Self {
        Self::Text(text)
    }
}

impl From<&str> for Output {
    fn from(text: &str) -> Self {
        Self::Text(text.into())
    }
}

macro_rules! into_kind {
    ($($kind:ident($event:ty),)*) => {$(
        impl From<$event> for EventKind {
            fn from(event: $event) -> Self {
                Self::$kind(event)
            }
        }
    )*};
}

into_kind! {
    Message(MessageEvent),
    FunctionCall(FunctionCallEvent),
    ModelCall(ModelCallEvent),
    SpanBegin(SpanBegin),
    SpanEnd(SpanEnd),
    Compaction(Compaction),
    Error(ErrorEvent),
    Custom(CustomEvent),
}
