//! The names by which a user can point at a span, in an option and so in a warning.

use std::fmt;
use std::iter::successors;

use super::{Kind, Observation};

/// A longer name is some text, such as a task's description, and is no use in a command.
const LONGEST_NAME: usize = 60;

impl Observation {
    /// The name of the agent, tool or work, and that of the span.
    pub fn names(&self) -> impl Iterator<Item = &str> + Clone {
        let agent = self.agent.as_deref().filter(|_| self.kind != Kind::Tool);
        let names = [agent, self.name.as_deref(), Some(&self.span_name)];
        names.into_iter().flatten().filter(|name| !name.is_empty())
    }
}

/// How a warning speaks of a span. It displays as its name in quotation marks.
pub(crate) struct Handle {
    description: String,
    /// What an option takes for this span, ready for a shell.
    pub argument: String,
}

impl Handle {
    /// The nearest name of a call, or of a span above it, that does not hold for `other` as well.
    pub fn of_call(nodes: &[Observation], call: usize, other: usize) -> Self {
        let line = |at: usize| successors(Some(&nodes[at]), |node| Some(&nodes[node.parent?]));
        let names = |at: usize| line(at).flat_map(Observation::names).filter(is_usable);
        let shared: foldhash::HashSet<&str> = names(other).collect();
        match names(call).find(|name| !shared.contains(name)) {
            Some(name) => Self::named(name),
            None => Self::by_id(nodes, call),
        }
    }

    /// The span's own name, unless a span at another depth has it too.
    pub fn of_span(nodes: &[Observation], at: usize) -> Self {
        let name = &*nodes[at].span_name;
        let mut above = successors(nodes[at].parent, |above| nodes[*above].parent);
        let is_own = is_usable(&name) && !above.any(|it| nodes[it].names().any(|it| it == name));
        if is_own && !name.is_empty() { Self::named(name) } else { Self::by_id(nodes, at) }
    }

    /// For an option that is to reach this span and no other of its name.
    pub fn by_id(nodes: &[Observation], at: usize) -> Self {
        let node = &nodes[at];
        let name = node.names().find(is_usable).unwrap_or("a span");
        let start = nodes.iter().map(|it| it.start).find(|start| *start > 0).unwrap_or_default();
        let seconds = node.start.saturating_sub(start) as f64 / 1e9;
        Self { description: format!("\"{name}\" at {seconds:.1} s"), argument: node.id.hex() }
    }

    fn named(name: &str) -> Self {
        let is_plain = |letter: char| letter.is_alphanumeric() || "_-./:".contains(letter);
        let argument = match name.chars().all(is_plain) {
            true => name.to_owned(),
            false => format!("'{}'", name.replace('\'', r"'\''")),
        };
        Self { description: format!("\"{name}\""), argument }
    }
}

fn is_usable(name: &&str) -> bool {
    name.chars().nth(LONGEST_NAME).is_none()
        && !name.starts_with('-')
        && !name.contains(char::is_control)
}

impl fmt::Display for Handle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.description)
    }
}
