//! Which values are credentials by where they stand, whatever they look like.
//!
//! The walks over JSON, attributes and Traces all ask here. A value that is a credential by its
//! place is searched as if it stood under [`SECRET_KEY`], and so is all that is nested in it.

use std::borrow::Cow;
use std::collections::HashSet;
use std::ops::Range;
use std::sync::LazyLock;

use regex::Regex;

use super::allow::built_in;

pub(super) const SECRET_KEY: &str = "secret";
/// The key of a list inside a list, which may be a name and a value.
const INNER_LIST: &str = "[]";
/// No name is longer, so a longer text need not be read.
pub(super) const LONGEST_NAME: usize = 128;

/// How the names of keys that hold a credential end.
pub(super) const SECRET_NAMES: &str = "(?i-u:pass(?:word|wd|phrase)|secret|credentials?|authorization|cookie\
    |(?:api|access|secret|private|account|subscription|signing|encryption|license)[-_. ]?key\
    |(?:access|refresh|auth|api|id|session|security|bearer|bot)[-_. ]?token)";

/// The members by which a JSON Schema describes a value without giving it.
const SCHEMA_WORDS: &str = "type title description format pattern required properties items anyOf \
    oneOf allOf $ref additionalProperties minLength maxLength minItems maxItems";

static KEY: LazyLock<Regex> = LazyLock::new(|| built_in(&format!("{SECRET_NAMES}[sS]?$")));
/// Attributes flatten what is nested into their keys.
static FLATTENED: LazyLock<Regex> =
    LazyLock::new(|| built_in(&format!(r"{SECRET_NAMES}[sS]?[.\[]")));
static NAME: LazyLock<Regex> =
    LazyLock::new(|| built_in(&format!(r"^[A-Za-z0-9_.-]*(?:{SECRET_NAMES}|[-_](?i-u:token))$")));
static PRINTED: LazyLock<Regex> = LazyLock::new(|| {
    built_in(&format!(r#"{SECRET_NAMES}[sS]?\\*["']? ?[:=] ?(?<open>[\[{{])[\s\[{{(]*\\*["']"#))
});

/// A member's key or a list's item, with the value's text if that is short.
pub(super) type Short<'a> = Option<Cow<'a, str>>;

pub(super) fn is_secret_key(key: &str) -> bool {
    let describes = || key.rsplit('.').next().is_some_and(is_schema_word);
    KEY.is_match(key) || (FLATTENED.is_match(key) && !describes())
}

fn is_schema_word(key: &str) -> bool {
    SCHEMA_WORDS.split_ascii_whitespace().any(|word| word == key)
}

/// The name of a variable, a header or an option, as opposed to a sentence.
fn names_secret(text: &str) -> bool {
    text.len() <= LONGEST_NAME && NAME.is_match(text)
}

/// The places of the members of an object under `key` that are credentials by more than their key.
pub(super) fn secret_members(key: &str, members: &[(Cow<str>, Short)]) -> HashSet<usize> {
    let keys = members.iter().map(|(key, _)| key).enumerate();
    if is_secret_key(key) {
        let is_schema = members.iter().any(|(key, text)| match (&**key, text) {
            ("type", Some(name)) => {
                ["string", "object", "array", "integer", "number", "boolean", "null"]
                    .iter()
                    .any(|known| known.eq_ignore_ascii_case(name))
            }
            ("type" | "anyOf" | "oneOf" | "allOf" | "$ref", _) => true,
            _ => false,
        });
        return keys.filter(|(_, key)| !is_schema || !is_schema_word(key)).map(|it| it.0).collect();
    }
    // `name` and `value`, and also `env.0.name` and `env.0.value`.
    fn owner<'k>(key: &'k str, words: &[&str]) -> Option<&'k str> {
        words.iter().find_map(|word| {
            let (owner, last) = key.split_at_checked(key.len().checked_sub(word.len())?)?;
            last.eq_ignore_ascii_case(word).then_some(owner)
        })
    }
    let named = members.iter().filter_map(|(key, text)| {
        owner(key, &["name", "key", "header"]).filter(|_| text.as_deref().is_some_and(names_secret))
    });
    let named: HashSet<_> = named.collect();
    let is_named = |key| owner(key, &["value", "values"]).is_some_and(|it| named.contains(it));
    keys.filter(|(_, key)| !named.is_empty() && is_named(key)).map(|it| it.0).collect()
}

/// The places of the items of a list under `key` that follow an option or a name for a credential.
pub(super) fn secret_items(key: &str, items: &[Short]) -> HashSet<usize> {
    let is_pairs =
        (key == INNER_LIST && items.len() == 2) || key.to_ascii_lowercase().contains("header");
    let follows_name = |at: &usize| match items[at - 1].as_deref() {
        Some(_) if items[*at].as_deref().is_some_and(|next| next.starts_with("--")) => false,
        Some("-u" | "--user") => items[*at].as_deref().is_some_and(|login| login.contains(':')),
        Some(name) => (name.starts_with('-') || (is_pairs && at % 2 == 1)) && names_secret(name),
        None => false,
    };
    (1..items.len()).filter(follows_name).collect()
}

/// The key under which an item of a list under `key` is searched.
pub(super) fn item_key(key: &str, is_secret: bool, is_list: bool) -> &str {
    match is_secret {
        true => SECRET_KEY,
        false if is_list && !is_secret_key(key) => INNER_LIST,
        false => key,
    }
}

/// In text that is no JSON, such as a printed dictionary: the quoted values nested under a secret's
/// key.
pub(super) fn printed_secrets(text: &str) -> Vec<Range<usize>> {
    let (bytes, mut found, mut at) = (text.as_bytes(), Vec::new(), 0);
    while let Some(open) = PRINTED.captures_at(text, at).and_then(|all| all.name("open")) {
        let (mut depth, mut key) = (0, "");
        at = open.start();
        while let Some(&byte) = bytes.get(at) {
            at += 1;
            match byte {
                b'[' | b'{' => depth += 1,
                b']' | b'}' if depth == 1 => break,
                b']' | b'}' => depth -= 1,
                b'"' | b'\'' => {
                    // A quote closes the string if it has as many backslashes as the opening one.
                    let escapes =
                        |quote| bytes[..quote].iter().rev().take_while(|it| **it == b'\\').count();
                    let (start, level) = (at, escapes(at - 1));
                    let mut quotes =
                        memchr::memchr_iter(byte, &bytes[start..]).map(|it| start + it);
                    let close = quotes.find(|quote| escapes(*quote) == level);
                    let inside = start..close.map_or(text.len(), |quote| quote - level);
                    at = close.map_or(text.len(), |quote| quote + 1);
                    if text[at..].starts_with(':') {
                        key = &text[inside];
                    } else if !is_schema_word(key) {
                        found.push(inside);
                    }
                }
                _ => {}
            }
        }
    }
    found
}
