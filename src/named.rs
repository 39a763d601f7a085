//! The agents and spans whose role the user of spanbridge has named, and the names that fit nothing.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};

use crate::observation::{MarkedBy, Marker, Observation};
use crate::telemetry::SpanId;

/// How many names are offered in place of one that fits nothing.
const SUGGESTIONS: usize = 3;
/// A longer name is some text, and comparing it would take long.
const LONGEST_SUGGESTION: usize = 200;

/// Each is the name of an agent or a span, or a span's id.
#[derive(Clone, Debug, Default)]
pub(crate) struct Named {
    pub main: Vec<String>,
    pub side_calls: Vec<String>,
    pub turns: Vec<String>,
    /// The names that nothing has had so far, each with the likest that something had.
    unmatched: Arc<Mutex<BTreeMap<String, Vec<String>>>>,
}

/// How `given` points at a span with this id and these names, if it does.
pub(crate) fn points_at<'n>(
    given: &[String],
    id: SpanId,
    mut names: impl Iterator<Item = &'n str>,
) -> Option<MarkedBy> {
    if given.is_empty() {
        return None;
    }
    let is_named = names.any(|name| given.iter().any(|it| it == name));
    let has_id = || given.iter().any(|it| SpanId::from_hex(it) == Some(id));
    is_named.then_some(MarkedBy::Name).or_else(|| has_id().then_some(MarkedBy::SpanId))
}

impl Named {
    pub fn has_roles(&self) -> bool {
        !(self.main.is_empty() && self.side_calls.is_empty())
    }

    /// The role of a span with this id and these names.
    pub fn role<'n>(
        &self,
        id: SpanId,
        names: impl Iterator<Item = &'n str> + Clone,
    ) -> Option<(Marker, MarkedBy)> {
        let side = points_at(&self.side_calls, id, names.clone()).map(|by| (Marker::Side, by));
        side.or_else(|| Some((Marker::Main, points_at(&self.main, id, names)?)))
    }

    /// Marks the nodes that are named as main or as side calls.
    pub fn mark(&self, nodes: &mut [Observation]) {
        self.notice(nodes.iter().flat_map(|node| node.names().map(|name| (node.id, name))), false);
        for node in nodes.iter_mut().filter(|_| self.has_roles()) {
            if let Some((marker, by)) = self.role(node.id, node.names()) {
                (node.marker, node.marked_by) = (Some(marker), by);
            }
        }
    }

    /// From now on, keeps track of the names that fit nothing.
    pub fn watch(&mut self) {
        let all = self.main.iter().chain(&self.side_calls).chain(&self.turns);
        self.unmatched = Arc::new(Mutex::new(all.map(|name| (name.clone(), Vec::new())).collect()));
    }

    /// Takes note of a span's id and one of its names, from telemetry or else from a stored Trace.
    pub fn notice<'n>(&self, names: impl Iterator<Item = (SpanId, &'n str)>, is_stored: bool) {
        if !self.has_roles() && self.turns.is_empty() {
            return;
        }
        let mut unmatched = self.unmatched.lock().unwrap_or_else(PoisonError::into_inner);
        for (id, name) in names {
            unmatched.retain(|given, likest| {
                if is_stored && self.turns.contains(given) {
                    return true;
                }
                offer(name, given, likest);
                given != name && SpanId::from_hex(given) != Some(id)
            });
        }
    }

    /// A sentence for each name that has fitted nothing since [`watch`](Self::watch).
    pub fn unmatched(&self) -> Vec<String> {
        let unmatched = self.unmatched.lock().unwrap_or_else(PoisonError::into_inner);
        let complain = |(given, likest): (&String, &Vec<String>)| {
            let quoted = Vec::from_iter(likest.iter().map(|name| format!("{name:?}"))).join(", ");
            let nearest = if likest.is_empty() { "" } else { "; the nearest names are " };
            let is_turn = self.turns.contains(given) && likest.is_empty();
            let stored = if is_turn {
                "; a turn can be named in telemetry, but not in stored Traces"
            } else {
                ""
            };
            format!("no agent or span is named {given:?}{nearest}{quoted}{stored}")
        };
        unmatched.iter().map(complain).collect()
    }
}

/// Keeps `name` if it is among the likest to `given`.
fn offer(name: &str, given: &str, likest: &mut Vec<String>) {
    if name.len() > LONGEST_SUGGESTION || likest.iter().any(|known| known == name) {
        return;
    }
    let likeness = |name: &str| strsim::jaro_winkler(&name.to_lowercase(), &given.to_lowercase());
    likest.push(name.into());
    likest.sort_by(|a, b| likeness(b).total_cmp(&likeness(a)).then_with(|| a.cmp(b)));
    likest.truncate(SUGGESTIONS);
}
