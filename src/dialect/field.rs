//! What an attribute can mean, and the table row in which a dialect says which keys mean what.

use crate::observation::Kind;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Field {
    /// What kind of span this is, as a word that [`super::label`] knows.
    Label,
    /// Like `Label`, but any value that its dialect does not list means nothing.
    Marker,
    /// The name of whatever the span is.
    Name,
    AgentName,
    ToolName,
    ToolCallId,
    HandoffTo,

    /// Instructions given apart from the history.
    System,
    /// Messages or a request body; for a tool or other work, its input.
    Input,
    /// Messages or a response body; for a tool or other work, its output.
    Output,
    /// A history whose last reply is the output.
    Transcript,
    /// The reply's text, never to be read as JSON.
    OutputText,
    OutputReasoning,
    OutputToolCalls,
    /// Like `Input`, but means nothing on other spans than tools.
    ToolArguments,
    ToolResult,
    /// Where content was uploaded to instead.
    Reference,

    Provider,
    RequestModel,
    ResponseModel,
    ResponseId,
    FinishReason,
    /// One request parameter, named by the rest of its key.
    Parameter,
    /// An object of request parameters.
    Parameters,
    ToolDefinitions,
    Compacted,

    InputTokens,
    OutputTokens,
    TotalTokens,
    CachedTokens,
    CacheWriteTokens,
    ReasoningTokens,
    /// A usage object.
    Usage,
    /// An object that may have a usage object in it.
    ResponseMetadata,
    /// US dollars, or an object with a total.
    Cost,
    InputCost,
    OutputCost,

    ErrorType,
    ErrorMessage,
    /// A word such as `error` or `failed`, or `false` for "succeeded".
    Outcome,

    Conversation,
    Session,
    User,
    Workflow,
    ExternalId,
    FinalOutput,
    Tags,
    /// The run's own metadata.
    RunMetadata,
    /// A framework's object that may name the agent, the thread or the model.
    Hints,
    Internal,
    Repeated,
}

/// One convention. Where two keys give the same field, the earlier one wins.
pub(super) struct Dialect {
    /// Starts of keys that only GenAI telemetry has.
    pub prefixes: &'static [&'static str],
    /// A key that ends with `.` stands for all keys that go on with an index, or for
    /// [`Field::Parameter`] with a name.
    pub keys: &'static [(Field, &'static [&'static str])],
    /// Words for kinds of span that this dialect alone uses, or uses in its own sense.
    pub labels: &'static [(Kind, &'static [&'static str])],
    /// What to set when model calls have no content.
    pub capture_hint: &'static str,
}
