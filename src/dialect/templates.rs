//! The examples and fixed lines that a recorded template put around the application's input.

use std::rc::Rc;

use foldhash::{HashMap, HashSet};

use super::Subject;
use super::field::Field;
use super::pattern::matches;
use super::shape::{Reader, Reading, Side, with_json};
use crate::json::{Json, Kind as JsonKind};
use crate::observation::{Code, Entry, Kind, Observation, Problems};
use crate::telemetry::SpanId;
use crate::trace::{Part, Role};

/// Marks them as unspoken in the input of every call.
pub(super) fn mark_fixed_lines(
    nodes: &mut [Observation],
    subjects: &[Subject<'_>],
    reader: &mut Reader,
    problems: &mut Problems,
) {
    let is_template = |subject: &&Subject<'_>| {
        let mut patterns = subject.fields.tables.lists.templates.iter();
        subject.label.kind != Kind::Model && patterns.any(|it| matches(it, &subject.span.name))
    };
    let mut lines = Lines::default();
    subjects.iter().filter(is_template).for_each(|template| _ = lines.add(template, reader));
    let first_call = nodes.iter().filter(|it| it.kind == Kind::Model).min_by_key(|it| it.start);
    let sent = first_call.and_then(|call| call.exchange.as_ref()).map_or(&[][..], |it| it.input());
    if let Some(template) =
        lines.cut.filter(|_| sent.iter().any(|it| it.role() == Some(Role::Assistant)))
    {
        let message = "the messages around the question were taken as the conversation, but they may be examples from a template whose record was cut off; raise OTEL_ATTRIBUTE_VALUE_LENGTH_LIMIT, or add --turn with the name of the request's span";
        problems.report(Code::ConversationGuessed, template, message);
    }
    let fixed: HashSet<u64> = lines.fixed.difference(&lines.given).copied().collect();
    if fixed.is_empty() {
        return;
    }
    let mut unspoken: HashMap<u64, Rc<Entry>> = HashMap::default();
    let inputs = nodes.iter_mut().filter_map(|node| node.exchange.as_mut()?.input.as_mut());
    for input in inputs {
        // The user may well ask what an example does.
        let question = input.iter().rposition(|entry| entry.role() == Some(Role::User));
        for (_, entry) in input.iter_mut().enumerate().filter(|(at, _)| Some(*at) != question) {
            if let Some(said) = entry.as_said().filter(|_| fixed.contains(&entry.key())) {
                let mark = || Rc::new(Entry::Said(said.as_unspoken()));
                *entry = unspoken.entry(entry.key()).or_insert_with(mark).clone();
            }
        }
    }
}

/// The keys of the messages that templates made.
#[derive(Default)]
struct Lines {
    fixed: HashSet<u64>,
    /// Those that were handed to a template as history.
    given: HashSet<u64>,
    /// A template of which too little was recorded to tell.
    cut: Option<SpanId>,
}

impl Lines {
    fn add(&mut self, template: &Subject<'_>, reader: &mut Reader) -> Option<()> {
        let input = template.fields.sources(Field::Input).next()?.text;
        let output = template.fields.sources(Field::Output).next()?.text;
        // A prompt is a list of messages, wherever its span has it.
        let (prompt, is_output_cut) = with_json(&output, |json| {
            (
                reader.read_json(json.get("outputs").unwrap_or(json), Side::Input, false),
                json.is_cut(),
            )
        })?;
        let mut history = String::new();
        let is_cut = with_json(&input, |json| {
            add_listed_texts(json, false, &mut history);
            json.is_cut()
        });
        if is_output_cut || is_cut == Some(true) {
            self.cut.get_or_insert(template.span.span_id);
            return None;
        }
        if prompt.reading != Reading::Messages {
            return None;
        }
        let entries = Vec::from_iter(prompt.messages.iter().flat_map(|message| &message.entries));
        let question = entries.iter().rposition(|entry| entry.role() == Some(Role::User));
        for (at, entry) in entries.iter().enumerate().filter(|(_, it)| !it.is_instruction()) {
            let Some(said) = entry.as_said().filter(|_| Some(at) != question) else { continue };
            let is_given = history.contains(&plain(&Part::join_text(&said.parts)));
            if is_given { &mut self.given } else { &mut self.fixed }.insert(entry.key());
        }
        Some(())
    }
}

/// The strings inside the lists of a value, where a history would be.
fn add_listed_texts(json: Json<'_>, is_listed: bool, texts: &mut String) {
    if let Some(text) = json.as_str().filter(|_| is_listed) {
        texts.push_str(&plain(&text));
    }
    for member in json.items().chain(json.entries().map(|(_, member)| member)) {
        add_listed_texts(member, is_listed || json.kind() == JsonKind::Array, texts);
    }
}

/// Letters and digits alone, since a history may be printed objects, with escapes.
fn plain(text: &str) -> String {
    text.replace("\\n", "").replace("\\t", "").chars().filter(|it| it.is_alphanumeric()).collect()
}
