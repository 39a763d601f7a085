//! What the engine chose by circumstance alone, in words for someone who has not read the manual.

use std::iter::successors;

use foldhash::HashSet;

use crate::observation::{Handle, Observation};

/// Nodes are calls, except where it says otherwise. `before` is the first call of the turn so far.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Guess {
    Answer {
        taken: usize,
        other: usize,
    },
    /// The output of a frame, which no call gave, was taken for the answer.
    RecordedAnswer {
        frame: usize,
        other: usize,
    },
    /// Like runs were sent one question side by side, and none of their replies was taken.
    NoAnswer {
        call: usize,
        other: usize,
    },
    Question {
        taken: usize,
        other: usize,
    },
    UserSpoke {
        call: usize,
        before: usize,
    },
    ApplicationSpoke {
        call: usize,
        before: usize,
    },
}

impl Guess {
    /// The node that was chosen.
    pub fn node(self) -> usize {
        match self {
            Self::Answer { taken, .. } | Self::Question { taken, .. } => taken,
            Self::RecordedAnswer { frame, .. } => frame,
            Self::NoAnswer { call, .. }
            | Self::UserSpoke { call, .. }
            | Self::ApplicationSpoke { call, .. } => call,
        }
    }

    pub fn explain(self, nodes: &[Observation]) -> String {
        let both = |a, b| (Handle::of_call(nodes, a, b), Handle::of_call(nodes, b, a));
        match self {
            Self::Answer { taken, other } => {
                let (taken, other) = both(taken, other);
                format!(
                    "the reply of {taken} was taken as the answer, but the user may have seen that of {other} instead; if so, add --main {}, and if not, --main {}",
                    other.argument, taken.argument
                )
            }
            Self::RecordedAnswer { frame, other } => {
                let (request, other) =
                    (Handle::of_span(nodes, frame), Handle::of_call(nodes, other, frame));
                format!(
                    "the recorded output of {request} was taken as the answer although no model wrote it, but the user may have seen the reply of {other} instead; if so, add --main {}, and if not, --turn {}",
                    other.argument, request.argument
                )
            }
            Self::NoAnswer { call, other } => {
                let (first, other) = both(call, other);
                format!(
                    "{first} and {other} were asked the same at once, and no reply was taken as the answer; if the user saw one, name it, as in --main {}",
                    first.argument
                )
            }
            Self::Question { taken: call, other } => {
                let request =
                    Handle::of_span(nodes, request_around(nodes, call, other).unwrap_or(call));
                let (taken, other) = both(call, other);
                format!(
                    "the prompt of {taken} was taken as the user's question, but it may be the application's wording, and the user's may be in the prompt of {other}; if so, add --side-call {}, or record the question as input.value on {request} and add --turn {}",
                    taken.argument, request.argument
                )
            }
            Self::UserSpoke { call, before } => {
                let own = Handle::of_call(nodes, call, before);
                let one_turn = request_around(nodes, call, before).map(|request| {
                    format!(
                        ", or --turn {} to make that request one turn",
                        Handle::of_span(nodes, request).argument
                    )
                });
                format!(
                    "the prompt of {own} was taken as a new message from the user, but the application may have written it; if so, add --side-call {} to set that call aside{}",
                    own.argument,
                    one_turn.unwrap_or_default()
                )
            }
            Self::ApplicationSpoke { call, before } => {
                let own = Handle::of_call(nodes, call, before);
                let [first, second] = [before, call].map(|it| Handle::by_id(nodes, it).argument);
                format!(
                    "the prompt of {own} was taken as the application's own text and makes no message, but the user may have written it; if so, add --turn {first} --turn {second}"
                )
            }
        }
    }
}

/// The innermost span above both calls that recorded an input or output, or else the innermost.
fn request_around(nodes: &[Observation], a: usize, b: usize) -> Option<usize> {
    let above = |at: usize| successors(nodes[at].parent, |above| nodes[*above].parent);
    let above_b: HashSet<usize> = above(b).collect();
    let shared = || above(a).filter(|it| above_b.contains(it) && !nodes[*it].is_stand_in);
    shared().find(|it| nodes[*it].frame.is_some()).or_else(|| shared().next())
}
