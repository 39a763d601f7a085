//! What a library wrote in the user's role, or put around the user's words.

use std::cell::RefCell;
use std::rc::Rc;

use foldhash::HashMap;

use super::Tables;
use super::field::Field;
use super::pattern::matches;
use super::tables::OfLibrary;
use super::{Subject, key};
use crate::observation::{Authority, CallResult, Entry, Observation, Said};
use crate::trace::{Part, Role, TextPart};

/// The formats of the libraries that are at work in one trace. To any other application, the same
/// tags and phrases are the user's.
pub(super) struct Retellings<'s, 'a> {
    subjects: &'s [Subject<'a>],
    tables: &'static Tables,
    /// By dialect. Each is looked for only once a text fits one of its formats.
    is_at_work: RefCell<HashMap<usize, bool>>,
}

impl<'s, 'a> Retellings<'s, 'a> {
    pub fn new(subjects: &'s [Subject<'a>], tables: &'static Tables) -> Self {
        Self { subjects, tables, is_at_work: RefCell::default() }
    }

    /// Marks the inputs of calls and frames. Each distinct message is looked at once.
    pub fn mark(&self, nodes: &mut [Observation]) {
        // The entry is kept so that its address stays its own.
        let mut known: HashMap<*const Entry, (Rc<Entry>, Rc<Entry>)> = HashMap::default();
        for node in nodes {
            let sent = node.exchange.iter_mut().flat_map(|exchange| &mut exchange.input).flatten();
            // A stated turn's input is the user's, word for word.
            let frames = node.frame.iter_mut().filter(|it| it.authority != Authority::StatedTurn);
            let mut follows_retelling = false;
            for entry in sent.chain(frames.flat_map(|frame| &mut frame.input.messages)) {
                if let Some(omission) = self.as_omission(entry) {
                    *entry = omission.into();
                    continue;
                }
                // A library may answer its own message in the model's name.
                if entry.role().is_none_or(|role| role == Role::Assistant && !follows_retelling) {
                    follows_retelling = false;
                    continue;
                }
                let (_, marked) = known.entry(Rc::as_ptr(entry)).or_insert_with(|| {
                    let said = entry.as_said();
                    let marked = said.and_then(|said| Some(said.with_words(self.own_words(said)?)));
                    (
                        entry.clone(),
                        marked.map_or_else(|| entry.clone(), |it| Entry::Said(it).into()),
                    )
                });
                *entry = marked.clone();
                follows_retelling = entry.as_said().is_some_and(Said::is_retelling);
            }
        }
    }

    /// A note that stands for a tool call is nobody's words, and one for a result is not all of it.
    fn as_omission(&self, entry: &Entry) -> Option<Entry> {
        let fits = |text: &str| self.any(&self.tables.lists.omissions, |it| matches(it, text));
        match entry {
            Entry::Said(said) if entry.is_reply() && fits(said.parts.first()?.text()?) => {
                Some(Entry::Said(said.with_words(Vec::new())))
            }
            Entry::Result(result) if fits(&result.output.text()) => {
                Some(Entry::Result(CallResult { cut: true, ..result.clone() }))
            }
            _ => None,
        }
    }

    /// The speaker's share of a message; `None` when that is all of it.
    fn own_words(&self, said: &Said) -> Option<Vec<Part>> {
        let parts = &said.parts;
        if !said.role.is_instruction() && self.is_retelling(parts) {
            return Some(Vec::new());
        }
        parts.iter().find_map(|part| self.own_text(part))?;
        let own = |part: &Part| match self.own_text(part) {
            Some("") => None,
            Some(words) if said.role != Role::Assistant => {
                Some(Part::InputText(TextPart::new(words)))
            }
            _ => Some(part.clone()),
        };
        Some(parts.iter().filter_map(own).collect())
    }

    fn own_text<'p>(&self, part: &'p Part) -> Option<&'p str> {
        let text = part.text()?;
        let is_added = self.any(&self.tables.lists.context_parts, |it| matches(it, text.trim()));
        if is_added { Some("") } else { self.without_context(text) }
    }

    /// What lies between the blocks of context at the two ends of a text, if it has any.
    pub fn without_context<'t>(&self, text: &'t str) -> Option<&'t str> {
        let is_context =
            |tag: &str| self.any(&self.tables.lists.context_tags, |known| known == tag);
        let after_block = |text: &'t str| {
            let (tag, rest) =
                text.strip_prefix('<')?.split_once('>').filter(|it| is_context(it.0))?;
            Some(rest.split_once(&format!("</{tag}>"))?.1.trim_start())
        };
        let before_block = |text: &'t str| {
            let (rest, tag) =
                text.strip_suffix('>')?.rsplit_once("</").filter(|it| is_context(it.1))?;
            Some(rest.rsplit_once(&format!("<{tag}>"))?.0.trim_end())
        };
        let whole = text.trim();
        let mut words = whole;
        while let Some(rest) = after_block(words).or_else(|| before_block(words)) {
            words = rest;
        }
        (words.len() < whole.len()).then_some(words)
    }

    fn is_retelling(&self, parts: &[Part]) -> bool {
        let fits =
            |text: &str| self.any(&self.tables.lists.retellings, |it| matches(it, text.trim()));
        match parts {
            [only] => fits(only.text().unwrap_or_default()),
            _ => fits(&Part::join_text(parts)),
        }
    }

    /// Whether one of `formats` fits, and its library is at work.
    fn any(&self, formats: &[OfLibrary], fits: impl Fn(&str) -> bool) -> bool {
        formats.iter().any(|&(dialect, format)| {
            let look = || self.subjects.iter().any(|subject| shows(subject, dialect));
            fits(format) && *self.is_at_work.borrow_mut().entry(dialect).or_insert_with(look)
        })
    }
}

/// Whether a span shows that the library of a dialect is at work.
fn shows(subject: &Subject<'_>, dialect: usize) -> bool {
    let tables = subject.fields.tables;
    let (origin, signs) = (&subject.span.origin, tables.dialects[dialect].signs);
    let has_sign = |text: &str| signs.iter().any(|sign| text.contains(sign));
    let own_log = subject.agent.as_ref().and_then(|agent| agent.dialect);
    let mut keys = subject.fields.all().iter().map(|slot| slot.key);
    tables.own().is_some_and(|(own, _)| own == dialect)
        || own_log == Some(dialect)
        || has_sign(&origin.scope_name)
        || origin.resource.str("service.name").is_some_and(has_sign)
        || keys.any(|key| has_sign(key) || key::dialect_of(key, tables) == Some(dialect))
        || subject.fields.sources(Field::Hints).any(|hints| has_sign(&hints.text))
}
