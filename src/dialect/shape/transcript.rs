//! Histories that name their speakers in other ways than a `role`.

use std::rc::Rc;

use super::message::{self, Builder, Message, Speaker};
use super::part::ContentBlock;
use crate::observation::{CallResult, Entry};
use crate::trace::{Output, Part};

const ROLES: &[&str] = &["system", "developer", "user", "human", "assistant", "ai", "tool"];

fn speaker(role: &str) -> Option<Speaker> {
    Speaker::named(role).filter(|_| ROLES.contains(&role))
}

/// A prompt written as lines of `role: text`.
pub(super) fn of_lines(text: &str) -> Option<Vec<Rc<Message>>> {
    if !["system: ", "developer: ", "user: "].iter().any(|start| text.starts_with(start)) {
        return None;
    }
    let mut turns: Vec<(Speaker, String)> = Vec::new();
    for line in text.split('\n') {
        let start = line.split_once(": ").and_then(|(role, rest)| Some((speaker(role)?, rest)));
        match start {
            Some((speaker, rest)) => turns.push((speaker, rest.into())),
            None => turns.last_mut()?.1.extend(["\n", line]),
        }
    }
    // A reply of tool calls has no text.
    let spoken = turns.iter().filter(|(who, text)| *who != Speaker::ASSISTANT || text != "None");
    Some(spoken.map(|(speaker, text)| Rc::new(message::of_text(text, *speaker))).collect())
}

/// Langfuse's LangChain handlers give a tool's result the tool's name as its role.
pub(super) fn find_named_results(messages: &mut [Rc<Message>]) {
    let mut asking: Option<Rc<Message>> = None;
    for message in messages {
        if message.entries.iter().any(|entry| entry.as_call().is_some()) {
            asking = Some(message.clone());
        }
        let ([entry], Some(asking)) = (&message.entries[..], &asking) else { continue };
        let Entry::Said(said) = &**entry else { continue };
        let Some(role) = &said.source_role else { continue };
        if asking.entries.iter().filter_map(|entry| entry.as_call()).any(|call| call.name == *role)
        {
            let (name, output) = (Some(role.clone()), Output::Text(Part::join_text(&said.parts)));
            let result = CallResult { id: None, name, output, failed: false, cut: said.cut };
            let mut builder = Builder::new(Speaker::Tool);
            builder.push(ContentBlock::Result(result));
            *message = Rc::new(builder.finish(false));
        }
    }
}
