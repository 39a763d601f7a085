//! What an application says about its own work, as opposed to what its model calls show.

use super::Entries;

/// What the application says it was asked and what it answered.
#[derive(Debug, Default)]
pub(crate) struct Frame {
    pub input: Statement,
    pub output: Statement,
    /// It is a record of the conversation itself, such as a prompt's log record, so no call has to
    /// bear it out. If no call lies beneath it, it holds for the calls that follow it.
    pub is_certain: bool,
}

/// One side of a frame. Any of it may be an id, a setting or a status.
#[derive(Debug, Default)]
pub(crate) struct Statement {
    /// The list of messages in it, if it has one.
    pub messages: Entries,
    /// The other strings in it.
    pub texts: Vec<StatedText>,
    /// [`Arguments::values`](super::Arguments::values) of it and of its members, by which a model's
    /// structured output is recognised.
    pub structures: Vec<u64>,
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

/// A tool whose name says that calling it hands the conversation to another agent.
#[derive(Clone, Debug)]
pub(crate) struct Handoff {
    pub tool: String,
    pub target: Option<String>,
    /// An argument names the agent.
    pub names_agent: bool,
}
