//! One span's attributes by meaning, with a record of which of them a field took.

use std::borrow::Cow;
use std::cell::Cell;
use std::rc::Rc;

use super::Tables;
use super::arrangement::{Arranged, Arrangement, ending_bit};
use super::field::Field;
use super::key::{self, Meaning};
use super::rule::Matched;
use super::shape::{flat, usage};
use super::signal::Signal;
use crate::json::Document;
use crate::telemetry::{Attributes, Value};

pub(super) struct Slot<'a> {
    pub key: &'a str,
    pub value: &'a Value<'a>,
    pub meaning: Option<Meaning>,
    taken: Cell<bool>,
}

impl<'a> Slot<'a> {
    pub fn take(&self) {
        self.taken.set(true);
    }

    pub fn is_taken(&self) -> bool {
        self.taken.get()
    }

    /// Whether the meaning is only suggested by the key's words.
    pub fn is_guess(&self) -> bool {
        self.meaning.is_none_or(|meaning| meaning.dialect.is_none())
    }

    /// What follows the family's start in the key.
    pub fn tail(&self) -> &'a str {
        &self.key[self.meaning.map_or(0, |meaning| usize::from(meaning.tail))..]
    }

    /// A name or a word, without the quotes of dialects that write every value as JSON.
    pub fn word(&self) -> Option<Cow<'a, str>> {
        let word: Cow<'a, str> = match self.value {
            Value::Str(text) if text.starts_with('"') => {
                let unquoted = Document::parse(text)
                    .ok()
                    .and_then(|json| Some(json.root().as_str()?.into_owned()));
                unquoted.map_or(Cow::Borrowed(text), Cow::Owned)
            }
            Value::Str(text) => Cow::Borrowed(text),
            Value::Int(_) | Value::Bool(_) => self.value.to_json_text().into(),
            _ => return None,
        };
        (!matches!(&*word, "" | "None" | "null")).then_some(word)
    }
}

/// The value of one key, or of one family of indexed keys, as text.
pub(super) struct Source<'f, 'a> {
    pub text: Cow<'a, str>,
    pub slots: &'f [Slot<'a>],
}

impl Source<'_, '_> {
    pub fn take(&self) {
        self.slots.iter().for_each(Slot::take);
    }

    pub fn is_guess(&self) -> bool {
        self.slots[0].is_guess()
    }

    pub fn is_flat(&self) -> bool {
        self.slots[0].meaning.is_some_and(|meaning| meaning.tail > 0)
    }

    /// The key, or the family's common start.
    pub fn key(&self) -> &str {
        let slot = &self.slots[0];
        if self.is_flat() { &slot.key[..slot.key.len() - slot.tail().len()] } else { slot.key }
    }
}

pub(super) struct Fields<'a> {
    /// In the order of `arrangement`.
    slots: Vec<Slot<'a>>,
    arrangement: Rc<Arrangement>,
    /// Those by which the keys were read.
    pub tables: &'static Tables,
}

impl<'a> Fields<'a> {
    /// Where a key repeats, the last value counts.
    pub fn new(attributes: &'a Attributes<'a>, tables: &'static Tables) -> Self {
        Self::of_span(attributes, None, [], &[], tables)
    }

    /// A span's attributes, then those of `details`, then the keys that an agent's table lists for
    /// each of `records`. Where a key repeats, the last value in the first list that has it counts.
    pub fn of_span(
        attributes: &'a Attributes<'a>,
        rule: Option<Matched>,
        details: impl IntoIterator<Item = &'a Attributes<'a>>,
        records: &[Signal<'a>],
        tables: &'static Tables,
    ) -> Self {
        let details = Vec::from_iter(details);
        if rule.is_none() && records.iter().all(|record| record.matched().is_none()) {
            let mut pairs = Vec::from_iter(attributes.iter().rev());
            details.iter().for_each(|list| pairs.extend(list.iter().rev()));
            if let Some(fields) = Self::by_keys_alone(&pairs, tables) {
                return fields;
            }
        }
        let mut slots: Vec<_> = all_slots(attributes, rule, tables).collect();
        details.into_iter().for_each(|list| slots.extend(all_slots(list, None, tables)));
        records.iter().for_each(|record| slots.extend(listed_slots(record)));
        Self::of_slots(slots, tables)
    }

    pub fn of_record(record: &Signal<'a>) -> Self {
        match record.matched() {
            Some(_) => Self::of_slots(listed_slots(record).collect(), record.tables),
            None => Self::new(record.attributes, record.tables),
        }
    }

    /// `None` where a value has a say in what its key means, or in whether a repeat counts.
    fn by_keys_alone(pairs: &[(&'a str, &'a Value<'a>)], tables: &'static Tables) -> Option<Self> {
        let arrangement = Arrangement::by_tables(pairs.iter().map(|(key, _)| *key), tables);
        let fields = Self::arranged(arrangement, tables, |at| pairs[at]);
        let mut messages =
            [Field::Input, Field::Output].into_iter().flat_map(|it| fields.slots(it));
        let has_number = messages.any(|slot| slot.is_guess() && is_number(slot.key, slot.value));
        let are_copies =
            fields.arrangement.copies.iter().all(|two| is_copy(*two, |at| pairs[at].1));
        (are_copies && !has_number).then_some(fields)
    }

    fn of_slots(slots: Vec<Slot<'a>>, tables: &'static Tables) -> Self {
        let keys = Vec::from_iter(slots.iter().map(|slot| (slot.key, slot.meaning)));
        let arrangement = Arrangement::of(&keys, |two| is_copy(two, |at| slots[at].value));
        Self::arranged(arrangement, tables, |at| (slots[at].key, slots[at].value))
    }

    fn arranged(
        arrangement: Rc<Arrangement>,
        tables: &'static Tables,
        given: impl Fn(usize) -> (&'a str, &'a Value<'a>),
    ) -> Self {
        let slot = |&Arranged { from, meaning }| {
            let (key, value) = given(from);
            Slot { key, value, meaning, taken: Cell::new(false) }
        };
        Self { slots: arrangement.keys.iter().map(slot).collect(), arrangement, tables }
    }

    /// The slots of one field, best first.
    #[inline]
    pub fn slots(&self, field: Field) -> &[Slot<'a>] {
        let starts = &self.arrangement.starts;
        &self.slots[starts[field as usize]..starts[field as usize + 1]]
    }

    /// The first slot whose key is `name`, or ends with a dot and `name`.
    pub fn ending_in(&self, name: &str) -> Option<&Slot<'a>> {
        if self.arrangement.endings & ending_bit(name) == 0 {
            return None;
        }
        self.slots.iter().find(|slot| {
            slot.key.strip_suffix(name).is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
        })
    }

    /// Whether a key of a known dialect gives this field.
    pub fn has(&self, field: Field) -> bool {
        self.slots(field).first().is_some_and(|slot| !slot.is_guess())
    }

    pub fn has_or_suggests(&self, field: Field) -> bool {
        !self.slots(field).is_empty()
    }

    /// The best value that `read` accepts. Other keys with the same value are taken along with it.
    fn take_with<T: PartialEq>(
        &self,
        field: Field,
        read: impl Fn(&Slot<'a>) -> Option<T>,
    ) -> Option<T> {
        let mut best = None;
        for (slot, value) in self.slots(field).iter().filter_map(|slot| Some((slot, read(slot)?))) {
            if best.as_ref().is_none_or(|best| *best == value) {
                slot.take();
                best = Some(value);
            }
        }
        best
    }

    pub fn peek(&self, field: Field) -> Option<Cow<'a, str>> {
        self.slots(field).iter().find_map(Slot::word)
    }

    pub fn word(&self, field: Field) -> Option<String> {
        self.take_with(field, Slot::word).map(Cow::into_owned)
    }

    pub fn number(&self, field: Field) -> Option<f64> {
        self.take_with(field, |slot| slot.value.as_f64())
    }

    pub fn count(&self, field: Field) -> Option<u64> {
        self.take_with(field, |slot| slot.value.as_f64().and_then(usage::count))
    }

    pub fn flag(&self, field: Field) -> bool {
        self.word(field).is_some_and(|word| word.eq_ignore_ascii_case("true"))
    }

    /// A list of words, however it was written: as an array, as JSON text, or joined with commas.
    pub fn words(&self, field: Field) -> Vec<String> {
        let read = |slot: &Slot<'a>| {
            let words: Vec<String> = match slot.value {
                Value::Array(values) => {
                    values.iter().filter_map(Value::as_str).map(Into::into).collect()
                }
                Value::Str(text) => {
                    let words = text.trim_matches(['[', ']', '(', ')']).split(',');
                    words
                        .map(|word| word.trim().trim_matches(['"', '\'']).to_owned())
                        .filter(|word| !word.is_empty())
                        .collect()
                }
                _ => return None,
            };
            Some(words)
        };
        self.take_with(field, read).unwrap_or_default()
    }

    /// Each value of a field as text, best first: structures as JSON, and indexed keys put together.
    pub fn sources(&self, field: Field) -> impl Iterator<Item = Source<'_, 'a>> {
        let one_family = |a: &Slot<'_>, b: &Slot<'_>| {
            a.meaning == b.meaning && a.meaning.is_some_and(|meaning| meaning.tail > 0)
        };
        self.slots(field).chunk_by(one_family).filter_map(|slots| {
            let text = match slots[0].value {
                _ if slots[0].meaning?.tail > 0 => {
                    flat::to_json(slots.iter().map(|slot| (slot.tail(), slot.value))).into()
                }
                value => value.to_text()?,
            };
            Some(Source { text, slots })
        })
    }

    pub fn all(&self) -> &[Slot<'a>] {
        &self.slots
    }

    pub fn untaken(&self) -> impl Iterator<Item = &Slot<'a>> {
        self.slots.iter().filter(|slot| !slot.taken.get())
    }

    /// The same by key, and of those with one key only the last.
    pub fn untaken_by_key(&self) -> impl Iterator<Item = &Slot<'a>> {
        let all = self.arrangement.alphabetical.iter().map(|at| &self.slots[*at]);
        let mut untaken = all.filter(|slot| !slot.is_taken()).peekable();
        std::iter::from_fn(move || {
            let mut slot = untaken.next()?;
            while self.arrangement.has_repeats
                && let Some(later) = untaken.next_if(|it| it.key == slot.key)
            {
                slot = later;
            }
            Some(slot)
        })
    }

    /// The value of a key that no dialect knows, which stays untaken.
    pub fn unknown(&self, key: &str) -> Option<&'a Value<'a>> {
        let mut unknown = self.slots.iter().take_while(|slot| slot.meaning.is_none());
        unknown.find(|slot| slot.key == key).map(|slot| slot.value)
    }
}

fn all_slots<'a>(
    list: &'a Attributes<'a>,
    rule: Option<Matched>,
    tables: &'static Tables,
) -> impl Iterator<Item = Slot<'a>> {
    list.0.iter().rev().map(move |(key, value)| {
        let meaning = match rule {
            Some(rule) if !rule.is_stated(value) => None,
            Some(rule) => rule.meaning(key).or_else(|| meaning_with(key, value, tables)),
            None => meaning_with(key, value, tables),
        };
        Slot { key, value, meaning, taken: Cell::new(false) }
    })
}

fn listed_slots<'a>(record: &Signal<'a>) -> impl Iterator<Item = Slot<'a>> + use<'a> {
    let rule = record.matched();
    record.attributes.0.iter().rev().filter_map(move |(key, value)| {
        let meaning = rule.filter(|rule| rule.is_stated(value))?.meaning(key)?;
        Some(Slot { key, value, meaning: Some(meaning), taken: Cell::new(false) })
    })
}

/// A number is no message, whatever the words in its key suggest.
fn meaning_with(key: &str, value: &Value<'_>, tables: &Tables) -> Option<Meaning> {
    key::meaning(key, tables).filter(|meaning| {
        let is_message = matches!(meaning.field, Field::Input | Field::Output);
        !(meaning.dialect.is_none() && is_message && is_number(key, value))
    })
}

/// Some stores keep every value as text, and a lone `input` or `output` may be a tool's.
fn is_number(key: &str, value: &Value<'_>) -> bool {
    let is_number = match value {
        Value::Str(text) => text.len() < 24 && is_measure(key) && value.as_f64().is_some(),
        _ => matches!(value, Value::Int(_) | Value::Double(_) | Value::Bool(_)),
    };
    is_number && key.contains('.')
}

fn is_measure(key: &str) -> bool {
    ["usage", "cost", "count", "size", "length", "bytes", "price"].iter().any(|it| key.contains(it))
}

/// A log record may repeat a content key with a fuller value than the span's.
fn is_copy<'a>([later, first]: [Arranged; 2], value: impl Fn(usize) -> &'a Value<'a>) -> bool {
    let is_content = first.meaning.is_some_and(|meaning| {
        meaning.tail == 0 && matches!(meaning.field, Field::Input | Field::Output | Field::Prompt)
    });
    !is_content || value(later.from) == value(first.from)
}
