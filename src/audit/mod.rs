//! A finished Trace, held against what the telemetry recorded.
//!
//! No set of rules is right for every application, so this code knows none of them. It uses nothing
//! of `conversation`, opens recorded values by itself, and compares texts in its own way (`words`).
//! It only ever warns.

mod checks;
mod run;
mod words;

use self::run::Run;
use crate::observation::{Authority, Code, Observation, Problems};
use crate::trace::Trace;

/// Adds `conversation_guessed` where the Trace and the records disagree.
pub(crate) fn check(trace: &Trace, nodes: &[Observation], problems: &mut Problems) {
    let is_certain = |node: &Observation| node.authority().is_some_and(|it| it != Authority::Claim);
    // One doubt at a time: what settles the first may well settle the rest.
    if nodes.iter().any(is_certain)
        || problems.spans_with(Code::ConversationGuessed).next().is_some()
    {
        return;
    }
    let run = Run::new(trace, nodes, problems);
    if let Some(doubt) = checks::first_doubt(&run) {
        problems.report(Code::ConversationGuessed, nodes[doubt.node].id, doubt.message);
    }
}
