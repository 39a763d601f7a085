//! What an attribute, a span event or a log record can mean.

use serde::{Deserialize, Serialize};

use super::shape::Speaker;

/// A mapping file and `explain` use these names, in snake case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Field {
    /// What kind of span this is, as a word that [`super::label`] knows.
    #[serde(rename = "kind")]
    Label,
    /// Like `Label`, but any value that its dialect does not list means nothing.
    #[serde(rename = "listed_kind")]
    ListedLabel,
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
    /// Any other count of tokens. The words in its key say of what.
    TokenCount,
    /// A usage object.
    Usage,
    /// An object that may have a usage object in it.
    ResponseMetadata,
    /// US dollars, or an object with a total.
    Cost,
    InputCost,
    OutputCost,
    /// Such as `flex` or `priority`.
    ServiceTier,
    /// Set to true, it says that a gateway answered from its cache and called no provider.
    CacheHit,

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
    /// What the application says of a run, for those who score it.
    RunLabels,
    /// A framework's object that may name the agent, the thread or the model.
    Hints,
    Internal,
    Repeated,
    /// Among the texts of the user and the assistant in a call, the positions of those nobody said.
    Unspoken,
    /// Set to true, it says that the span is one turn.
    Turn,

    /// What the person typed.
    Prompt,
    /// The messages that are new in this request, in labelled sections.
    NewMessages,
    /// Milliseconds, which ended when the record was written.
    Duration,
    /// A message that is there only when something failed.
    Failure,
    HttpStatus,
    /// Whether a tool may run.
    Decision,
    /// Which part of an agent made a request.
    QuerySource,
    /// Ids that an agent's records share.
    PromptId,
    RequestId,
    BodyId,
    InstructionsId,
    AgentId,
    /// It stays the last, for [`Field::COUNT`].
    ParentConversation,
}

impl Field {
    pub const COUNT: usize = Self::ParentConversation as usize + 1;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Meaning {
    pub field: Field,
    /// Lower is preferred. The keys of one indexed family share a rank.
    pub rank: u16,
    /// The position in the tables; `None` for a guess.
    pub dialect: Option<u8>,
    /// Where the index or the parameter's name starts; zero for a whole key.
    pub tail: u16,
}

/// What a span event or a log record is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Purpose {
    /// One message of the input.
    Message(Speaker),
    /// One reply.
    Choice,
    /// More attributes for the span, content among them.
    Details,
    Exception,
    Evaluation,
    /// A mark in a stream, or a line of an ordinary log.
    Chatter,
    /// A record that an agent's table covers.
    Covered,
    Other,
}
