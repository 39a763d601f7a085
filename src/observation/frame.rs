//! What an application says about its own work, as opposed to what its model calls show.

use super::Entries;

/// What the application says it was asked and what it answered.
#[derive(Debug, Default)]
pub(crate) struct Frame {
    pub input: Statement,
    pub output: Statement,
    pub authority: Authority,
}

/// How far a frame is believed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Authority {
    /// As far as the calls bear it out.
    #[default]
    Claim,
    /// It is the record of a prompt. If no call lies beneath it, it holds for those that follow it.
    PromptRecord,
    /// The application says that this is a turn: its input and output are the only messages in it.
    StatedTurn,
}

/// One side of a frame. Any of it may be an id, a setting or a status.
#[derive(Debug, Default)]
pub(crate) struct Statement {
    /// The value as it was recorded, and then each text inside it that was opened as JSON or as a
    /// printed object. A user may have pasted any of these.
    pub layers: Vec<String>,
    /// A length limit cut the value off.
    pub is_cut: bool,
    /// The list of messages in it, if it has one.
    pub messages: Entries,
    /// The other strings in it.
    pub texts: Vec<StatedText>,
    /// [`Arguments::values`](super::Arguments::values) of it and of its members, by which a model's
    /// structured output is recognised.
    pub structures: Vec<u64>,
}

impl Statement {
    pub fn is_empty(&self) -> bool {
        self.messages.is_empty() && self.texts.is_empty() && self.structures.is_empty()
    }
}

#[derive(Debug)]
pub(crate) struct StatedText {
    pub text: String,
    /// It is the whole value, or stands under a name for a question or an answer.
    pub is_named: bool,
}

/// What a library, or the user, says of the model calls at and beneath a span.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Marker {
    Main,
    SubAgent,
    Side,
    /// A side call that is sent the user's words, and may stop them from going any further.
    Guardrail,
}

/// Who gave a marker.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum MarkedBy {
    #[default]
    Library,
    /// The user of spanbridge, for every span or agent of a name.
    Name,
    /// The user of spanbridge, for one span and so for one turn.
    SpanId,
}

/// A tool whose name says that calling it hands the conversation to another agent.
#[derive(Clone, Debug)]
pub(crate) struct Handoff {
    pub tool: String,
    pub target: Option<String>,
    /// An argument names the agent.
    pub names_agent: bool,
}
