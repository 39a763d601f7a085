//! What a Trace says of the engine's decisions, whether it is made from spans or from other Traces.

use serde_json::Value;

use super::{Conversation, Finding, Purpose, Scope, Step};
use crate::observation::{Code, Kind, Observation, Problems};
use crate::trace::{Object, SpanBegin};

impl Conversation {
    /// For each scope, the agent that starts it; a wrapper around that may have a name of its own.
    /// A sub-agent with no name has that of the tool that ran it.
    pub fn agent_names(&self, nodes: &[Observation]) -> Vec<Option<String>> {
        let name = |scope: &Scope| {
            let of_kind =
                |kind| scope.members.iter().map(|it| &nodes[*it]).filter(move |it| it.kind == kind);
            let by_calls = of_kind(Kind::Model).filter_map(|call| call.agent.clone());
            by_calls.chain(of_kind(Kind::Agent).filter_map(|agent| agent.name.clone())).next()
        };
        let mut names: Vec<_> = self.scopes.iter().map(name).collect();
        for step in self.steps.iter().flatten() {
            for (scope, call) in step.started.iter().zip(step.entry.as_call().into_iter().cycle()) {
                names[*scope].get_or_insert_with(|| call.name.clone());
            }
        }
        names
    }
}

impl Scope {
    pub fn agents(&self, nodes: &[Observation]) -> Vec<usize> {
        self.members.iter().copied().filter(|at| nodes[*at].kind == Kind::Agent).collect()
    }

    /// The labels that its spans give it. A later turn's value replaces an earlier one's.
    pub fn run_labels(&self, nodes: &[Observation]) -> Option<(String, Value)> {
        let given = self.members.iter().filter_map(|at| nodes[*at].labels.as_deref());
        let labels: Object = given.flat_map(Object::clone).collect();
        (!labels.is_empty()).then(|| ("labels".to_owned(), labels.into()))
    }

    /// The event that begins a sub-agent or a side call, and its metadata.
    pub fn begin(&self, name: Option<&str>) -> (SpanBegin, Object) {
        let span_type = if self.purpose == Purpose::SideCall { "side_call" } else { "agent" };
        let mut metadata = Object::new();
        metadata.insert("evidence".into(), self.evidence.as_str().into());
        metadata.extend((self.purpose == Purpose::BatchRun).then(|| ("batch".into(), true.into())));
        let name = name.unwrap_or(span_type).to_owned();
        (SpanBegin { name, span_type: Some(span_type.into()), ..SpanBegin::default() }, metadata)
    }
}

impl Step {
    /// The metadata that says where it comes from.
    pub fn marks(&self) -> Object {
        let earlier = self.is_earlier.then(|| ("earlier".into(), true.into()));
        let evidence = self.evidence.map(|it| ("evidence".into(), it.as_str().into()));
        earlier.into_iter().chain(evidence).collect()
    }
}

impl Finding {
    pub fn report(&self, nodes: &[Observation], problems: &mut Problems) {
        let (code, node, message) = match self {
            Self::Guess(guess) => {
                let span = nodes[guess.node()].id;
                return problems.report(Code::ConversationGuessed, span, guess.explain(nodes));
            }
            Self::InferredCaller(call) => (
                Code::SubAgentInferred,
                call,
                "no span says who made this call; it is taken as a sub-agent because it lies between a tool call and its result",
            ),
            Self::OnlyNewMessages(call) => (
                Code::ContextPartial,
                call,
                "from here on, calls do not show the earlier messages: either they stand alone or only the new messages were recorded",
            ),
            Self::ResultWithoutCall(call) => (
                Code::ToolCallMissing,
                call,
                "the history has a tool result whose call is recorded nowhere, so its arguments are unknown",
            ),
        };
        problems.report(code, nodes[*node].id, message);
    }
}
