//! The engine's decisions: who spoke to whom, and how that is known.

use foldhash::{HashMap, HashSet};

use super::guess::Guess;
use super::pairing::ToolRequest;
use crate::observation::Entries;
use crate::trace::Role;

/// What placed a scope or a message, from the strongest kind to the weakest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Evidence {
    /// The user of spanbridge said so.
    Option,
    /// The application stated the turn.
    Stated,
    Marker,
    Structure,
    Frame,
    Circumstance,
}

impl Evidence {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Option => "option",
            Self::Stated => "stated",
            Self::Marker => "marker",
            Self::Structure => "structure",
            Self::Frame => "frame",
            Self::Circumstance => "circumstance",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// The top level, or a sub-agent.
    Agent,
    /// A sub-agent that is one of several like runs side by side.
    BatchRun,
    SideCall,
    /// A retrieval, a guardrail or other work.
    Work,
}

/// What started a sub-agent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Caller {
    Tool(usize),
    /// A request whose tool left no record of running.
    Request(ToolRequest),
}

impl Caller {
    pub(super) fn node(self) -> usize {
        let (Self::Tool(node) | Self::Request((node, _))) = self;
        node
    }
}

/// The top level, or a span pair of the Trace.
#[derive(Debug)]
pub(crate) struct Scope {
    pub parent: usize,
    pub purpose: Purpose,
    pub evidence: Evidence,
    pub caller: Option<Caller>,
    /// Its first node.
    pub opener: usize,
    /// Every node directly in it, in order.
    pub members: Vec<usize>,
}

/// Something that the reader of the Trace should be told.
#[derive(Debug)]
pub(crate) enum Finding {
    Guess(Guess),
    /// Only histories and times show that this call is a sub-agent's.
    InferredCaller(usize),
    /// From this call on, inputs hold only the new messages.
    OnlyNewMessages(usize),
    /// This call's history has a result whose request is recorded nowhere.
    ResultWithoutCall(usize),
}

/// Where every node belongs, and how each scope's transcript departs from its calls' histories.
#[derive(Default)]
pub(super) struct Placement {
    pub scopes: Vec<Scope>,
    pub scope_of: Vec<usize>,
    /// By the first call of each stretch.
    pub openings: HashMap<usize, Opening>,
    /// By scope, in order.
    pub additions: HashMap<usize, Vec<Addition>>,
    /// The calls whose words the application took back, or took for a request, and did not show.
    pub drafts: HashSet<usize>,
    /// For a scope and a stated turn of it, the roles in which it has only its stated message.
    pub stated: HashMap<(usize, usize), Vec<Role>>,
    pub findings: Vec<Finding>,
}

/// How to read the text that a stretch's first call has in the user's role.
#[derive(Default)]
pub(super) struct Opening {
    /// When the turn began, if this call is its first in the scope.
    pub turn_start: Option<u64>,
    /// The keys of the messages that are not the user's.
    pub retold: HashSet<u64>,
    /// The user's words, where the call was not sent them as they were said.
    pub question: Option<Addition>,
}

/// Messages that no history of the scope shows as they were said.
pub(super) struct Addition {
    pub entries: Entries,
    pub evidence: Evidence,
    /// The frame or call that they come from.
    pub source: usize,
    /// The node that they follow.
    pub after: usize,
    pub time: u64,
    /// The call whose reply they stand for.
    pub replaces: Option<usize>,
}
