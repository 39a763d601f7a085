//! The dialects in force on this thread, with their indexes: the built-in ones, and a user's own.
//!
//! Nearly every step of reading asks what a key means, so a front sets the tables around its work
//! with [`Tables::apply`] instead of passing them down.

use std::cell::Cell;
use std::sync::{LazyLock, OnceLock};

use foldhash::HashMap;

use super::definition::Dialect;
use super::field::{Field, Meaning, Purpose};
use super::library::DIALECTS;
use super::starts::Starts;
use crate::observation::{Kind, Marker};

/// Lower ranks are those of keys that an agent's table gives to one kind of record.
const FIRST_RANK: u16 = 64;

/// By name, the position of each dialect that has a rule for it, and of that rule.
pub(super) type RuleIndex = HashMap<&'static str, Vec<(usize, usize)>>;

/// The position of a dialect, and a pattern or a tag that holds for its library alone.
pub(super) type OfLibrary = (usize, &'static str);

/// The lists of the same name in every [`Dialect`], end to end in the order in which they count.
#[derive(Default)]
pub(super) struct Lists {
    pub markers: Vec<(Marker, &'static str, &'static [&'static str])>,
    pub false_tools: Vec<(Kind, &'static [&'static str])>,
    pub hints: Vec<(Field, &'static [&'static str])>,
    pub choice_lists: Vec<&'static str>,
    pub placeholders: Vec<&'static str>,
    pub providers: Vec<(&'static str, &'static str)>,
    pub provider_endings: Vec<&'static str>,
    pub own_names: Vec<&'static str>,
    pub turns: Vec<&'static str>,
    pub templates: Vec<&'static str>,
    pub retellings: Vec<OfLibrary>,
    pub omissions: Vec<OfLibrary>,
    pub handoffs: Vec<&'static str>,
    pub handoff_targets: Vec<&'static str>,
    pub answer_tools: Vec<&'static str>,
    pub pauses: Vec<&'static str>,
    pub context_tags: Vec<OfLibrary>,
    pub context_parts: Vec<OfLibrary>,
    /// The dialects that have `span_names`.
    pub naming: Vec<Dialect>,
}

pub(super) struct Tables {
    /// The built-in ones, then the user's, which outranks them.
    pub dialects: Vec<Dialect>,
    pub keys: HashMap<&'static str, Meaning>,
    /// The starts of keys that go on with a name and not an index.
    pub named_families: Starts<Meaning>,
    pub events: HashMap<&'static str, Purpose>,
    pub event_rules: RuleIndex,
    pub span_rules: RuleIndex,
    /// Each with the position of its dialect.
    pub namespaces: Starts<usize>,
    pub prefixes: Starts<usize>,
    /// By word, the position of each dialect that lists it, and its kind there.
    pub labels: HashMap<&'static str, Vec<(usize, Kind)>>,
    pub lists: Lists,
}

static BUILT_IN: LazyLock<Tables> = LazyLock::new(|| Tables::new(None));

/// For the threads that have no tables of their own. Only the sidecar, which owns its process, sets it.
pub(super) static OF_PROCESS: OnceLock<&'static Tables> = OnceLock::new();

thread_local!(static CURRENT: Cell<Option<&'static Tables>> = const { Cell::new(None) });

pub(super) fn current() -> &'static Tables {
    CURRENT.get().or_else(|| OF_PROCESS.get().copied()).unwrap_or_else(|| &BUILT_IN)
}

pub(super) fn dialects() -> &'static [Dialect] {
    &current().dialects
}

/// The user's dialect, and its position.
pub(super) fn own() -> Option<(usize, &'static Dialect)> {
    Some((DIALECTS.len(), current().dialects.get(DIALECTS.len())?))
}

pub(super) fn lists() -> &'static Lists {
    &current().lists
}

impl Tables {
    pub fn new(own: Option<Dialect>) -> Self {
        let mut tables = Self {
            dialects: DIALECTS.iter().copied().chain(own).collect(),
            keys: HashMap::default(),
            named_families: Starts::new(),
            events: HashMap::default(),
            event_rules: HashMap::default(),
            span_rules: HashMap::default(),
            namespaces: Starts::new(),
            prefixes: Starts::new(),
            labels: HashMap::default(),
            lists: Lists::default(),
        };
        for at in (DIALECTS.len()..tables.dialects.len()).chain(0..DIALECTS.len()) {
            tables.index(at);
        }
        tables
    }

    fn index(&mut self, at: usize) {
        let dialect = self.dialects[at];
        for (field, keys) in dialect.keys {
            for key in *keys {
                let tail = if key.ends_with('.') { key.len() as u16 } else { 0 };
                let rank = FIRST_RANK + self.keys.len() as u16;
                let meaning = Meaning { field: *field, rank, dialect: Some(at as u8), tail };
                if self.keys.entry(key).or_insert(meaning).field == Field::Parameter {
                    self.named_families.add(key, meaning);
                }
            }
        }
        for (purpose, names) in dialect.events {
            names.iter().for_each(|name| _ = self.events.entry(name).or_insert(*purpose));
        }
        for (kind, words) in dialect.labels {
            words.iter().for_each(|word| self.labels.entry(word).or_default().push((at, *kind)));
        }
        let lists = &mut self.lists;
        lists.markers.extend(dialect.markers);
        let own = |texts: &'static [&'static str]| texts.iter().map(move |text| (at, *text));
        lists.false_tools.extend(dialect.false_tools);
        lists.hints.extend(dialect.hints);
        lists.choice_lists.extend(dialect.choice_lists);
        lists.placeholders.extend(dialect.placeholders);
        lists.providers.extend(dialect.providers);
        lists.provider_endings.extend(dialect.provider_endings);
        lists.own_names.extend(dialect.own_names);
        lists.turns.extend(dialect.turns);
        lists.templates.extend(dialect.templates);
        lists.retellings.extend(own(dialect.retellings));
        lists.omissions.extend(own(dialect.omissions));
        lists.handoffs.extend(dialect.handoffs);
        lists.handoff_targets.extend(dialect.handoff_targets);
        lists.answer_tools.extend(dialect.answer_tools);
        lists.pauses.extend(dialect.pauses);
        lists.context_tags.extend(own(dialect.context_tags));
        lists.context_parts.extend(own(dialect.context_parts));
        lists.naming.extend((!dialect.span_names.is_empty()).then_some(dialect));
        let log = dialect.log;
        for (index, rules) in
            [(&mut self.event_rules, log.events), (&mut self.span_rules, log.spans)]
        {
            for (number, rule) in rules.iter().enumerate() {
                rule.names
                    .iter()
                    .for_each(|name| index.entry(name).or_default().push((at, number)));
            }
        }
        log.namespaces.iter().for_each(|name| self.namespaces.add(name, at));
        dialect.prefixes.iter().for_each(|prefix| self.prefixes.add(prefix, at));
    }

    /// Runs `work` with these tables in force.
    pub fn apply<T>(tables: Option<&'static Self>, work: impl FnOnce() -> T) -> T {
        struct Restore(Option<&'static Tables>);
        impl Drop for Restore {
            fn drop(&mut self) {
                CURRENT.set(self.0);
            }
        }
        let _restore = Restore(CURRENT.replace(tables));
        work()
    }
}
