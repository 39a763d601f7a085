//! A Trace's items as entries, each with the event that it stands for.

use std::collections::VecDeque;
use std::rc::Rc;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use crate::analysis::events;
use crate::observation::{Arguments, Call, CallResult, Entry, Exchange, Handoff, Said};
use crate::trace::{Event, EventKind, Item, Part, Role, Status, TextPart};

/// The event of each entry; `None` for one that its Trace found to be no message.
#[derive(Default)]
pub(super) struct EntryEvents(HashMap<*const Entry, (Rc<Entry>, Option<usize>)>);

impl EntryEvents {
    /// The entry is kept, so that its address stays its own.
    pub fn insert(&mut self, entry: &Rc<Entry>, event: Option<usize>) {
        self.0.insert(Rc::as_ptr(entry), (entry.clone(), event));
    }

    pub fn get(&self, entry: &Rc<Entry>) -> Option<Option<usize>> {
        self.0.get(&Rc::as_ptr(entry)).map(|(_, event)| *event)
    }
}

/// The items of one Trace's calls.
#[derive(Default)]
pub(super) struct Items<'a> {
    /// The calls of a converted Trace share their items, which saves hashing them again.
    by_address: HashMap<*const Item, Rc<Entry>>,
    by_event: HashMap<usize, Rc<Entry>>,
    /// The events that some call has in its input or its output.
    pub shown: HashSet<usize>,
    /// The agents that took over, by call id.
    handoffs: HashMap<&'a str, &'a Option<String>>,
}

impl<'a> Items<'a> {
    /// With `is_reopened`, an item without an event may yet turn out to be a message.
    pub fn new(own: &[(usize, &'a Event)], is_reopened: bool, origins: &mut EntryEvents) -> Self {
        let mut items = Self::default();
        // Other people's ids may be empty or repeated, and then the text has to do.
        let mut by_id: HashMap<_, Option<(usize, &Item)>> = HashMap::default();
        let mut by_key: HashMap<u64, VecDeque<(usize, &Item)>> = HashMap::default();
        let (mut tools, mut calls) = (HashMap::default(), Vec::new());
        for &(at, event) in own {
            match &event.kind {
                EventKind::Message(message) => {
                    let (item, found) = (&message.item, Some((at, &message.item)));
                    by_id.entry(id_of(item)).and_modify(|it| *it = None).or_insert(found);
                    if event.meta("evidence").is_none() {
                        by_key.entry(entry(item).key()).or_default().extend(found);
                    }
                }
                EventKind::FunctionCall(call) => {
                    tools.insert(&*call.call_id, at);
                    items
                        .handoffs
                        .extend(event.meta("handoff").map(|_| (&*call.call_id, &call.agent)));
                }
                EventKind::ModelCall(call) => calls.push(call),
                _ => {}
            }
        }
        let mut by_value: HashMap<&Item, Rc<Entry>> = HashMap::default();
        for item in
            calls.iter().flat_map(|call| call.input_context.iter().chain(&call.output_items))
        {
            let read = || {
                let mut entry = entry(item);
                let mut by_text = || {
                    let same = by_key.get_mut(&entry.key())?;
                    std::iter::from_fn(|| same.pop_front()).find(|it| !items.shown.contains(&it.0))
                };
                let message = by_id
                    .get(&id_of(item))
                    .copied()
                    .flatten()
                    .filter(|_| !id_of(item).0.is_empty());
                let message = entry.role().and_then(|_| message.or_else(&mut by_text));
                let event = message.map(|it| it.0).or_else(|| tools.get(entry.call_id()?).copied());
                if let Entry::Said(said) = &mut entry
                    && said.role == Role::User
                {
                    match message.and_then(|it| it.1.as_message()) {
                        Some(own) if own.content != said.parts => {
                            *said = said.with_words(own.content.clone())
                        }
                        _ => said.is_unspoken = message.is_none() && !is_reopened,
                    }
                }
                let entry = Rc::new(entry);
                if event.is_some() || !is_reopened {
                    origins.insert(&entry, event);
                }
                items.shown.extend(event);
                items.by_event.extend(message.map(|it| (it.0, entry.clone())));
                entry
            };
            let known = items.by_address.entry(Arc::as_ptr(item));
            known.or_insert_with(|| by_value.entry(item).or_insert_with(read).clone());
        }
        items
    }

    pub fn of_call(&self, item: &Arc<Item>) -> Rc<Entry> {
        self.by_address[&Arc::as_ptr(item)].clone()
    }

    /// The entry of a message event, and whether a call shows it.
    pub fn of_event(
        &self,
        event: usize,
        item: &Item,
        origins: &mut EntryEvents,
    ) -> (Rc<Entry>, bool) {
        let shown = self.by_event.get(&event).cloned();
        let is_shown = shown.is_some();
        let entry = shown.unwrap_or_else(|| Rc::new(entry(item)));
        origins.insert(&entry, Some(event));
        (entry, is_shown)
    }

    pub fn handoffs(&self, exchange: &Exchange) -> Vec<Handoff> {
        let handoff = |call: &Call| {
            let target = (*self.handoffs.get(call.id.as_deref()?)?).clone();
            Some(Handoff { tool: call.name.clone(), target, names_agent: true })
        };
        exchange.calls().filter_map(handoff).collect()
    }
}

fn id_of(item: &Item) -> (&str, Option<Role>) {
    (item.as_message().map_or("", |message| &message.id), item.role())
}

fn entry(item: &Item) -> Entry {
    match item {
        Item::Message(message) => {
            // A reply may be incomplete too, but then the next history has it just as it is.
            let is_cut = message.status == Status::Incomplete && message.role != Role::Assistant;
            Entry::Said(Said::new(message.role, message.content.clone(), is_cut))
        }
        Item::FunctionCall(call) => Entry::Call(Call {
            id: Some(call.call_id.clone()),
            name: call.name.clone(),
            arguments: Arguments::from_text(&call.arguments),
            cut: call.status == Status::Incomplete,
        }),
        Item::FunctionCallOutput(output) => Entry::Result(CallResult {
            id: Some(output.call_id.clone()),
            name: None,
            output: output.output.clone(),
            failed: false,
            cut: output.status == Status::Incomplete,
        }),
        Item::CustomTaskInputMessage(_) | Item::CustomTaskOutputMessage(_) => {
            let (role, text) = events::said(item).unwrap_or((Role::User, "".into()));
            Entry::Said(Said::new(role, vec![Part::Text(TextPart::new(text))], false))
        }
    }
}
