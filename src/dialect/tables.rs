//! The dialects in force, with their indexes: the built-in ones, and a user's own.

use std::sync::LazyLock;

use foldhash::HashMap;

use super::definition::Dialect;
use super::field::{Field, Meaning, Purpose};
use super::library::DIALECTS;
use super::restate::nested;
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

pub(crate) struct Tables {
    /// The built-in ones, then the user's, which outranks them.
    pub(super) dialects: Vec<Dialect>,
    pub(super) keys: HashMap<&'static str, Meaning>,
    /// The starts of keys that go on with a name and not an index.
    pub(super) named_families: Starts<Meaning>,
    pub(super) events: HashMap<&'static str, Purpose>,
    pub(super) event_rules: RuleIndex,
    pub(super) span_rules: RuleIndex,
    /// Each with the position of its dialect.
    pub(super) namespaces: Starts<usize>,
    pub(super) prefixes: Starts<usize>,
    /// By word, the position of each dialect that lists it, and its kind there.
    pub(super) labels: HashMap<&'static str, Vec<(usize, Kind)>>,
    /// For what precedes a dot in the user's keys, the rest of each of those keys.
    pub(super) nested: HashMap<&'static str, Vec<&'static str>>,
    pub(super) lists: Lists,
}

impl Tables {
    pub fn built_in() -> &'static Self {
        static BUILT_IN: LazyLock<Tables> = LazyLock::new(|| Tables::new(None));
        &BUILT_IN
    }

    /// The user's dialect, and its position.
    pub(super) fn own(&self) -> Option<(usize, &Dialect)> {
        Some((DIALECTS.len(), self.dialects.get(DIALECTS.len())?))
    }

    pub(super) fn new(own: Option<Dialect>) -> Self {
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
            nested: own.as_ref().map(nested::index).unwrap_or_default(),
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
}
