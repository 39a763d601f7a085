//! The layout of a mapping file, which mirrors that of a built-in table.

use std::collections::BTreeMap;
use std::fmt;

use serde::de::{self, Deserialize, Deserializer};
use toml::Spanned;

use crate::dialect::definition::{AgentLog, Dialect, Rule, Topic};
use crate::dialect::field::{Field, Purpose};
use crate::dialect::shape::Speaker;
use crate::observation::{Kind, Marker};

const VERSION: u32 = 1;

/// Keeps the ranks of keys within their 16 bits.
const MAX_KEYS: usize = 10_000;
const MAX_KEY_BYTES: usize = 1000;

/// The fields that may be spread over keys with an index.
const INDEXED: &[Field] = &[
    Field::System,
    Field::Input,
    Field::Output,
    Field::Transcript,
    Field::OutputToolCalls,
    Field::ToolDefinitions,
];

pub(super) struct Mistake {
    pub offset: Option<usize>,
    pub cause: String,
}

/// One string, or a list of them.
#[derive(Default)]
struct Words(Vec<String>);

type Section<K> = BTreeMap<K, Spanned<Words>>;

#[derive(Default, serde::Deserialize)]
#[serde(default, deny_unknown_fields)]
struct File {
    #[serde(rename = "version")]
    _version: Option<u32>,
    keys: Section<Field>,
    kinds: Section<KindName>,
    span_names: Section<KindName>,
    scopes: Words,
    events: Section<EventName>,
    markers: Vec<MarkerRow>,
    prefixes: Words,
    capture_hint: String,
    turns: Words,
    templates: Words,
    retellings: Words,
    placeholders: Words,
    context_tags: Words,
    context_parts: Words,
    handoffs: Words,
    handoff_targets: Words,
    answer_tools: Words,
    pauses: Words,
    log: LogSection,
}

#[derive(serde::Deserialize)]
#[serde(deny_unknown_fields)]
struct MarkerRow {
    role: RoleName,
    key: String,
    values: Words,
}

#[derive(Default, serde::Deserialize)]
#[serde(default, deny_unknown_fields)]
struct LogSection {
    namespaces: Words,
    keys: Section<Field>,
    events: Vec<RuleRow>,
    spans: Vec<RuleRow>,
    sources: Section<RoleName>,
    delegating_tools: Words,
    sub_agent_ids: Words,
    rejections: Words,
    placeholders: Words,
    cache_apart: bool,
    spans_repeat_logs: bool,
    prompt_ids_are_unique: bool,
    trace_per_step: bool,
}

#[derive(serde::Deserialize)]
#[serde(deny_unknown_fields)]
struct RuleRow {
    names: Words,
    topic: Topic,
    #[serde(default)]
    needs: Words,
    #[serde(default)]
    keys: Section<Field>,
}

/// The names that a file has for the values of a type of ours.
macro_rules! names {
    ($name:ident for $target:ty { $($variant:ident => $value:expr,)* }) => {
        #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, serde::Deserialize)]
        #[serde(rename_all = "snake_case")]
        enum $name { $($variant,)* }

        impl From<$name> for $target {
            fn from(name: $name) -> Self {
                match name { $($name::$variant => $value,)* }
            }
        }
    };
}

names!(KindName for Kind {
    Model => Kind::Model,
    Tool => Kind::Tool,
    Agent => Kind::Agent,
    Workflow => Kind::Workflow,
    Handoff => Kind::Handoff,
    Messages => Kind::Messages,
    Work => Kind::Work,
    Task => Kind::Task,
    Setup => Kind::Setup,
    Feedback => Kind::Signal,
    Step => Kind::Grouping,
    Plain => Kind::Plain,
});

names!(RoleName for Marker {
    Main => Marker::Main,
    SubAgent => Marker::SubAgent,
    SideCall => Marker::Side,
    Guardrail => Marker::Guardrail,
});

names!(EventName for Purpose {
    System => Purpose::Message(Speaker::SYSTEM),
    User => Purpose::Message(Speaker::USER),
    Assistant => Purpose::Message(Speaker::ASSISTANT),
    Tool => Purpose::Message(Speaker::Tool),
    Reply => Purpose::Choice,
    Details => Purpose::Details,
    Exception => Purpose::Exception,
    Evaluation => Purpose::Evaluation,
    Ignore => Purpose::Chatter,
});

/// The result is never freed, as a built-in table is not.
pub(super) fn parse(text: &str) -> Result<Dialect, Mistake> {
    let mistake = |error: toml::de::Error| Mistake {
        offset: error.span().map(|span| span.start),
        cause: error
            .message()
            .replace("unknown variant", "unknown name")
            .replace("unknown field", "unknown name"),
    };
    // A later version may have names that this one would only call unknown.
    #[derive(serde::Deserialize)]
    struct Versioned {
        version: Option<Spanned<u32>>,
    }
    let Versioned { version } = toml::from_str(text).map_err(mistake)?;
    if let Some(version) = version.filter(|version| *version.get_ref() != VERSION) {
        let cause = format!("this release reads version {VERSION} of the format");
        return Err(Mistake { offset: Some(version.span().start), cause });
    }
    let file: File = toml::from_str(text).map_err(mistake)?;
    check_keys(&file.keys)?;
    check_once(&file.kinds)?;
    check_once(&file.span_names)?;
    check_once(&file.events)?;
    Ok(file.leak())
}

fn check_keys(keys: &Section<Field>) -> Result<(), Mistake> {
    let mut count = 0;
    for (field, listed) in keys {
        for key in &listed.get_ref().0 {
            count += 1;
            let cause = match (key.ends_with('.'), *field == Field::Parameter) {
                _ if count > MAX_KEYS => {
                    format!("there are more keys than the limit of {MAX_KEYS}")
                }
                _ if key.len() > MAX_KEY_BYTES => {
                    format!("a key is longer than {MAX_KEY_BYTES} bytes")
                }
                _ if key.contains('*') => format!("`{key}`: keys are not patterns; list each one"),
                (false, true) => {
                    format!("`{key}`: give the start of the parameters' keys, up to a dot")
                }
                (true, false) if !INDEXED.contains(field) => {
                    format!(
                        "`{key}`: only messages, tool calls and tool definitions have indexed keys"
                    )
                }
                _ => continue,
            };
            return Err(Mistake { offset: Some(listed.span().start), cause });
        }
    }
    check_once(keys)
}

fn check_once<K>(section: &Section<K>) -> Result<(), Mistake> {
    let mut seen = BTreeMap::new();
    for listed in section.values() {
        let offset = listed.span().start;
        for word in &listed.get_ref().0 {
            if let Some(other) = seen.insert(word, offset).filter(|other| *other != offset) {
                let cause = format!("`{word}` is given two meanings");
                return Err(Mistake { offset: Some(offset.max(other)), cause });
            }
        }
    }
    Ok(())
}

impl File {
    fn leak(self) -> Dialect {
        let marker = |row: MarkerRow| (row.role.into(), &*row.key.leak(), row.values.leak());
        let log = self.log;
        Dialect {
            keys: leak_section(self.keys),
            labels: leak_section(self.kinds),
            span_names: leak_section(self.span_names),
            scopes: self.scopes.leak(),
            events: leak_section(self.events),
            markers: Vec::from_iter(self.markers.into_iter().map(marker)).leak(),
            prefixes: self.prefixes.leak(),
            capture_hint: self.capture_hint.leak(),
            turns: self.turns.leak(),
            templates: self.templates.leak(),
            placeholders: self.placeholders.leak(),
            retellings: self.retellings.leak(),
            context_tags: self.context_tags.leak(),
            context_parts: self.context_parts.leak(),
            handoffs: self.handoffs.leak(),
            handoff_targets: self.handoff_targets.leak(),
            answer_tools: self.answer_tools.leak(),
            pauses: self.pauses.leak(),
            log: AgentLog {
                namespaces: log.namespaces.leak(),
                keys: leak_section(log.keys),
                events: leak_rules(log.events),
                spans: leak_rules(log.spans),
                sources: leak_section(log.sources),
                delegating_tools: log.delegating_tools.leak(),
                sub_agent_ids: log.sub_agent_ids.leak(),
                rejections: log.rejections.leak(),
                placeholders: log.placeholders.leak(),
                cache_apart: log.cache_apart,
                spans_repeat_logs: log.spans_repeat_logs,
                prompt_ids_are_unique: log.prompt_ids_are_unique,
                trace_per_step: log.trace_per_step,
            },
            // It needs no signs: a mapping is given for the traces that it is about.
            ..Dialect::EMPTY
        }
    }
}

fn leak_section<K: Into<T>, T>(section: Section<K>) -> &'static [(T, &'static [&'static str])] {
    let rows = section.into_iter().map(|(name, words)| (name.into(), words.into_inner().leak()));
    Vec::from_iter(rows).leak()
}

fn leak_rules(rows: Vec<RuleRow>) -> &'static [Rule] {
    let rule = |RuleRow { names, topic, needs, keys }| Rule {
        names: names.leak(),
        needs: needs.leak(),
        topic,
        keys: leak_section(keys),
    };
    Vec::from_iter(rows.into_iter().map(rule)).leak()
}

impl Words {
    fn leak(self) -> &'static [&'static str] {
        Vec::from_iter(self.0.into_iter().map(|word| &*word.leak())).leak()
    }
}

impl<'de> Deserialize<'de> for Words {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Visitor;
        impl<'de> de::Visitor<'de> for Visitor {
            type Value = Vec<String>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a string or a list of strings")
            }

            fn visit_str<E: de::Error>(self, word: &str) -> Result<Self::Value, E> {
                Ok(vec![word.into()])
            }

            fn visit_seq<A: de::SeqAccess<'de>>(self, list: A) -> Result<Self::Value, A::Error> {
                Vec::deserialize(de::value::SeqAccessDeserializer::new(list))
            }
        }
        let words = deserializer.deserialize_any(Visitor)?;
        if words.iter().any(String::is_empty) {
            return Err(de::Error::custom("a string is empty"));
        }
        Ok(Self(words))
    }
}
