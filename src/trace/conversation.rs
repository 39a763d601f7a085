//! Questions about a Trace's items.

use std::collections::HashMap;

use super::{FunctionCall, FunctionCallOutput, Item, Message, Role, Trace};

/// A user message with everything up to the next one.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Turn<'a> {
    /// What the user said.
    pub user_message: &'a Message,
    /// What followed.
    pub assistant_items: &'a [Item],
}

impl<'a> Turn<'a> {
    /// The assistant's messages.
    pub fn assistant_messages(&self) -> impl DoubleEndedIterator<Item = &'a Message> + use<'a> {
        messages(self.assistant_items, Role::Assistant)
    }

    /// The tool calls.
    pub fn function_calls(&self) -> impl DoubleEndedIterator<Item = &'a FunctionCall> + use<'a> {
        self.assistant_items.iter().filter_map(Item::as_function_call)
    }

    /// The tool results.
    pub fn function_outputs(
        &self,
    ) -> impl DoubleEndedIterator<Item = &'a FunctionCallOutput> + use<'a> {
        self.assistant_items.iter().filter_map(Item::as_function_output)
    }

    /// Each tool call with its result, if it has one.
    pub fn function_call_pairs(&self) -> Vec<(&'a FunctionCall, Option<&'a FunctionCallOutput>)> {
        pairs(self.assistant_items)
    }
}

impl Trace {
    fn first_user_message(&self) -> usize {
        self.items.iter().position(is_user_message).unwrap_or(self.items.len())
    }

    /// Everything before the first user message.
    pub fn preamble(&self) -> &[Item] {
        &self.items[..self.first_user_message()]
    }

    /// Everything from the first user message on. The helpers for messages and calls look here.
    pub fn conversation_items(&self) -> &[Item] {
        &self.items[self.first_user_message()..]
    }

    /// The system messages in the preamble.
    pub fn system_messages(&self) -> impl DoubleEndedIterator<Item = &Message> {
        messages(self.preamble(), Role::System)
    }

    /// The text of the first system message.
    pub fn first_system_prompt(&self) -> Option<String> {
        self.system_messages().next().map(Message::text)
    }

    /// The conversation, split at each user message.
    pub fn turns(&self) -> Vec<Turn<'_>> {
        let turns = self.conversation_items().chunk_by(|_, next| !is_user_message(next));
        turns
            .filter_map(|items| {
                let (first, assistant_items) = items.split_first()?;
                Some(Turn { user_message: first.as_message()?, assistant_items })
            })
            .collect()
    }

    /// The user's messages.
    pub fn user_messages(&self) -> impl DoubleEndedIterator<Item = &Message> {
        messages(self.conversation_items(), Role::User)
    }

    /// The assistant's messages.
    pub fn assistant_messages(&self) -> impl DoubleEndedIterator<Item = &Message> {
        messages(self.conversation_items(), Role::Assistant)
    }

    /// The tool calls.
    pub fn function_calls(&self) -> impl DoubleEndedIterator<Item = &FunctionCall> {
        self.conversation_items().iter().filter_map(Item::as_function_call)
    }

    /// The calls of one tool.
    pub fn function_calls_named(
        &self,
        name: &str,
    ) -> impl DoubleEndedIterator<Item = &FunctionCall> {
        self.function_calls().filter(move |call| call.name == name)
    }

    /// The tool results.
    pub fn function_outputs(&self) -> impl DoubleEndedIterator<Item = &FunctionCallOutput> {
        self.conversation_items().iter().filter_map(Item::as_function_output)
    }

    /// The result of one call.
    pub fn function_output(&self, call_id: &str) -> Option<&FunctionCallOutput> {
        self.function_outputs().find(|output| output.call_id == call_id)
    }

    /// Each tool call with its result, if it has one.
    pub fn function_call_pairs(&self) -> Vec<(&FunctionCall, Option<&FunctionCallOutput>)> {
        pairs(self.conversation_items())
    }

    /// The text of the assistant's last message.
    pub fn last_assistant_text(&self) -> Option<String> {
        self.assistant_messages().next_back().map(Message::text)
    }

    /// The text of the user's last message.
    pub fn last_user_text(&self) -> Option<String> {
        self.user_messages().next_back().map(Message::text)
    }
}

fn is_user_message(item: &Item) -> bool {
    item.role() == Some(Role::User)
}

fn messages(items: &[Item], role: Role) -> impl DoubleEndedIterator<Item = &Message> {
    items.iter().filter_map(Item::as_message).filter(move |message| message.role == role)
}

/// Where a call id is reused, its calls and outputs pair up in order.
fn pairs(items: &[Item]) -> Vec<(&FunctionCall, Option<&FunctionCallOutput>)> {
    let mut outputs: HashMap<&str, Vec<_>> = HashMap::new();
    for output in items.iter().rev().filter_map(Item::as_function_output) {
        outputs.entry(&output.call_id).or_default().push(output);
    }
    let calls = items.iter().filter_map(Item::as_function_call);
    calls.map(|call| (call, outputs.get_mut(call.call_id.as_str()).and_then(Vec::pop))).collect()
}
