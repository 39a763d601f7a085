//! What spans say, in no dialect's words. `dialect` writes this and `assemble` reads it.

mod entry;
mod frame;
mod naming;
mod problem;
mod source;
mod tools;
mod usage;

use std::rc::Rc;

use foldhash::HashMap;

pub(crate) use entry::{Arguments, Call, CallResult, Entry, Said, letters, text_key};
pub(crate) use frame::{Authority, Frame, Handoff, MarkedBy, Marker, StatedText, Statement};
pub(crate) use naming::Handle;
pub(crate) use problem::{Code, Problems};
pub(crate) use source::{JsonRecord, Members, SourceForm, SourcePlace, span_id_of};
pub(crate) use tools::Tools;
pub(crate) use usage::{TokenPart, Usage};

use crate::telemetry::SpanId;
use crate::trace::{EventKind, Object, Output};

/// One trace.
#[derive(Debug, Default)]
pub(crate) struct Observations {
    /// One for each span, depth first.
    pub nodes: Vec<Observation>,
    /// Facts for `metadata.extra`, such as the session id and the resource.
    pub extra: Object,
    /// The ids that differ from those, by their hashes.
    pub other_ids: HashMap<u64, String>,
    pub tags: Vec<String>,
    pub problems: Problems,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Kind {
    /// Nothing to do with GenAI, as far as the span itself tells.
    #[default]
    Plain,
    /// A graph node, a step or a chain.
    Grouping,
    /// A grouping whose input and output are those of the whole run.
    Workflow,
    Agent,
    Model,
    Tool,
    Handoff,
    /// Messages that the application recorded by hand.
    Messages,
    /// Retrieval, a guardrail and the like. Model calls inside it are its own business.
    Work,
    /// A task or custom span, which may well hold the main conversation.
    Task,
    /// Preparation such as creating an agent: shown, but no run by itself.
    Setup,
    /// Feedback or a signal, all of which is in `notes`.
    Signal,
}

/// One span.
#[derive(Debug, Default)]
pub(crate) struct Observation {
    pub id: SpanId,
    /// The parent's position in `nodes`.
    pub parent: Option<usize>,
    pub start: u64,
    /// Never before `start`.
    pub end: u64,
    pub finished: bool,
    /// Made from log records because no span describes the call, so its times are rough.
    pub from_logs: bool,
    /// Equal for spans that one instrumentation wrote in one way.
    pub author: u64,
    pub span_name: String,
    pub kind: Kind,
    /// Of the agent, tool or work; for a handoff, of the agent that takes over.
    pub name: Option<String>,
    /// The acting agent, as this span names it.
    pub agent: Option<String>,
    pub error: Option<String>,
    /// For models, agents, workflows and recorded messages.
    pub exchange: Option<Box<Exchange>>,
    /// For requests, workflows and agents.
    pub frame: Option<Box<Frame>>,
    pub marker: Option<Marker>,
    pub marked_by: MarkedBy,
    /// An earlier call that is known to have been at work on the same prompt.
    pub resumes: Option<usize>,
    /// The call's reply may be only the start of one.
    pub is_partial: bool,
    /// It has no span, and stands for what its parent says of its own calls.
    pub is_stand_in: bool,
    /// The hashes of the conversation id and the session id that the span states.
    pub conversation: Option<u64>,
    pub session: Option<u64>,
    /// Those that the span gives to the run that it is part of.
    pub labels: Option<Box<Object>>,
    /// For a model call, among the tools that it asks for; for a tool span, its own tool.
    pub handoffs: Vec<Handoff>,
    /// For tools.
    pub execution: Option<Box<Execution>>,
    /// For work: its `span_type`.
    pub work_type: Option<String>,
    /// Goes into the event's metadata as it is.
    pub facts: Object,
    pub notes: Vec<Note>,
    /// Its record, until an event takes it. That of a span with an exception is a tree, which can be added to.
    pub source: Option<serde_json::Value>,
}

impl Observation {
    pub fn is_marked_by_user(&self) -> bool {
        self.marked_by != MarkedBy::Library
    }

    /// Whether it is a message that the application recorded, but showed to nobody.
    pub fn is_aside(&self) -> bool {
        self.kind == Kind::Messages && self.marker == Some(Marker::Side)
    }

    /// That of its frame, if it has one.
    pub fn authority(&self) -> Option<Authority> {
        Some(self.frame.as_ref()?.authority)
    }
}

pub(crate) type Entries = Vec<Rc<Entry>>;

/// What went to a model or an agent, and what came back. `None` means not recorded.
#[derive(Debug, Default)]
pub(crate) struct Exchange {
    /// System instructions first.
    pub input: Option<Entries>,
    /// The record of the input ends early, so what it lacks may well have been sent.
    pub input_cut: bool,
    /// It may lack its start as well.
    pub input_has_gaps: bool,
    pub output: Option<Entries>,
    /// Whether the input, and the output, is a whole value that was not read as messages. It is then
    /// the text of one message, unless it was left out.
    pub is_raw: [bool; 2],
    pub other_choices: Vec<Entries>,
    pub request_model: Option<String>,
    pub response_model: Option<String>,
    pub response_id: Option<String>,
    pub finish_reasons: Vec<String>,
    pub usage: Usage,
    /// The tier of service that the provider says it gave.
    pub service_tier: Option<String>,
    pub tools: Tools,
    pub parameters: Object,
    /// The telemetry says that the history was compacted for this call.
    pub compacted: bool,
    /// The id of an earlier response, whose history the provider holds.
    pub previous_response: Option<String>,
    /// The reply came as a stream.
    pub is_streamed: bool,
    /// The model was made to answer through one tool, which is how a schema is enforced.
    pub forces_tool: bool,
    /// What it gave to a tool by which libraries take an agent's answer.
    pub handed_in: Option<String>,
    /// A recorded message is new, although an earlier one reads the same.
    pub is_repeated: bool,
}

/// One run of a tool.
#[derive(Debug, Default)]
pub(crate) struct Execution {
    pub call_id: Option<String>,
    pub arguments: Option<Arguments>,
    pub result: Option<Output>,
    /// The agent that takes over, when the tool is a handoff.
    pub hands_to: Option<String>,
    /// The span relays the call of the tool span above it, whatever it names the tool.
    pub relays: bool,
    /// It only returned a stream, whose work is done while that is read.
    pub is_lazy: bool,
}

/// An exception, an evaluation result or another event on a span.
#[derive(Debug)]
pub(crate) struct Note {
    pub time: u64,
    pub kind: EventKind,
    pub metadata: Object,
}

impl Note {
    pub fn error(&self) -> Option<String> {
        if let EventKind::Error(error) = &self.kind { Some(error.message.clone()) } else { None }
    }
}

/// Whether `new` is the better record of the same messages: it has more of them, or more whole.
pub(crate) fn is_fuller(new: &[Rc<Entry>], old: &[Rc<Entry>]) -> bool {
    let worth = |entries: &[Rc<Entry>]| {
        let count = |test: fn(&Entry) -> bool| entries.iter().filter(|entry| test(entry)).count();
        (
            count(|entry| entry.is_conversation() && !entry.is_cut()),
            count(|entry| entry.call_id().is_some() || entry.has_asides()),
            entries.len(),
        )
    };
    worth(new) > worth(old)
}

impl Exchange {
    /// Takes from another record of the same call whatever is missing or poorer here.
    pub fn absorb(&mut self, other: Self) {
        let is_better = |side: usize, new: &Option<Entries>, old: &Option<Entries>| match (new, old)
        {
            (Some(new), Some(old))
                if self.is_raw[side] == other.is_raw[side] || new.is_empty() || old.is_empty() =>
            {
                is_fuller(new, old)
            }
            (Some(_), Some(_)) => self.is_raw[side],
            (new, _) => new.is_some(),
        };
        // A record that tells alternatives apart has fewer entries in its first one.
        let splits_choices = other.other_choices.len().cmp(&self.other_choices.len());
        let takes_output = splits_choices.is_gt()
            || (splits_choices.is_eq() && is_better(1, &other.output, &self.output));
        let mut spare = other.input;
        if is_better(0, &spare, &self.input) {
            std::mem::swap(&mut spare, &mut self.input);
            (self.input_cut, self.input_has_gaps) = (other.input_cut, other.input_has_gaps);
            self.is_raw[0] = other.is_raw[0];
        }
        if let (Some(input), Some(spare)) = (&mut self.input, spare)
            && !input.iter().any(|entry| entry.is_instruction())
        {
            input.splice(..0, spare.into_iter().take_while(|entry| entry.is_instruction()));
        }
        let neither_is_raw = !self.is_raw[1] && !other.is_raw[1];
        let mut spare = other.output;
        if takes_output {
            std::mem::swap(&mut spare, &mut self.output);
            (self.other_choices, self.is_raw[1]) = (other.other_choices, other.is_raw[1]);
        }
        // One record may have a reply's text and the other its calls.
        if let (Some(output), Some(spare), true) = (&mut self.output, spare, neither_is_raw) {
            let all_calls =
                |entries: &Entries| entries.iter().all(|entry| entry.as_call().is_some());
            let all_said = |entries: &Entries| entries.iter().all(|entry| entry.role().is_some());
            if all_said(output) && all_calls(&spare) {
                output.extend(spare);
            } else if all_calls(output) && all_said(&spare) {
                output.splice(..0, spare);
            }
        }
        self.request_model = self.request_model.take().or(other.request_model);
        self.response_model = self.response_model.take().or(other.response_model);
        self.response_id = self.response_id.take().or(other.response_id);
        self.service_tier = self.service_tier.take().or(other.service_tier);
        if self.finish_reasons.is_empty() {
            self.finish_reasons = other.finish_reasons;
        }
        self.usage.absorb(other.usage);
        if other.tools.len() > self.tools.len() {
            self.tools = other.tools;
        }
        fill(&mut self.parameters, other.parameters);
        self.compacted |= other.compacted;
        self.previous_response = self.previous_response.take().or(other.previous_response);
        self.is_streamed |= other.is_streamed;
        self.forces_tool |= other.forces_tool;
        self.handed_in = self.handed_in.take().or(other.handed_in);
    }

    pub fn input(&self) -> &[Rc<Entry>] {
        self.input.as_deref().unwrap_or_default()
    }

    pub fn output(&self) -> &[Rc<Entry>] {
        self.output.as_deref().unwrap_or_default()
    }

    /// The tool calls that came back.
    pub fn calls(&self) -> impl Iterator<Item = &Call> {
        self.output().iter().filter_map(|entry| entry.as_call())
    }

    /// The key of the first system message.
    pub fn instructions(&self) -> Option<u64> {
        self.input()
            .first()
            .filter(|entry| entry.is_instruction() && !entry.is_cut())
            .map(|entry| entry.key())
    }
}

/// Adds the entries of `other` that `object` lacks.
pub(crate) fn fill(object: &mut Object, other: Object) {
    if object.is_empty() {
        *object = other;
        return;
    }
    for (key, value) in other {
        object.entry(key).or_insert(value);
    }
}
