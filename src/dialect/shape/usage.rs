//! Usage objects and finish reasons, under every provider's names.

use super::measure::{Measure, Words};
use crate::json::{Json, Kind};
use crate::observation::{TokenPart, Usage};

/// The parts that providers leave out of their input and output, by names that only they use.
const APART: [(&[u8], TokenPart); 9] = [
    // Anthropic and Bedrock.
    (b"cachereadinputtokens", TokenPart::Cached),
    (b"cachecreationinputtokens", TokenPart::CacheWrite),
    (b"cachewriteinputtokens", TokenPart::CacheWrite),
    // Langfuse.
    (b"inputcacheread", TokenPart::Cached),
    (b"inputcachedtokens", TokenPart::Cached),
    (b"inputcachecreation", TokenPart::CacheWrite),
    (b"inputephemeralminputtokens", TokenPart::CacheWrite),
    // Gemini.
    (b"thoughtstokencount", TokenPart::Reasoning),
    (b"tooluseprompttokencount", TokenPart::ToolUseInput),
];

/// A platform's copy of a provider's details of details is this deep.
const MAX_DEPTH: usize = 4;

/// `Prompt_Token-Count` as `prompttokencount`, so that one table serves every spelling.
fn squeezed<'b>(name: &str, buffer: &'b mut [u8; 40]) -> &'b [u8] {
    let letters = name.bytes().filter(u8::is_ascii_alphabetic);
    let length =
        buffer.iter_mut().zip(letters).map(|(to, from)| *to = from.to_ascii_lowercase()).count();
    &buffer[..length]
}

/// A count of tokens; a negative one is none.
pub(in crate::dialect) fn count(number: f64) -> Option<u64> {
    (number >= 0.0).then_some(number as u64)
}

/// Reads an object of counts. What it does not name stays unknown.
pub(in crate::dialect) fn read(object: Json<'_>) -> Usage {
    let mut usage = Usage::default();
    read_members(object, Words::default(), 0, &mut usage);
    let mut apart = Vec::new();
    for (name, _) in object.entries().filter(|_| !usage.adds_up()) {
        let mut buffer = [0; 40];
        let name = squeezed(&name, &mut buffer);
        let listed = APART.iter().find(|(known, part)| *known == name && !apart.contains(part));
        apart.extend(listed.map(|(_, part)| *part));
    }
    usage.settle(&apart)
}

/// The tier of service that an object of counts states. LangChain has it in the name of a count.
pub(in crate::dialect) fn service_tier(object: Json<'_>) -> Option<String> {
    let is_counted = |tier: &&str| {
        let details = object.get("input_token_details").and_then(|details| details.get(tier));
        details.is_some()
            || object.entries().any(|(name, _)| name.strip_prefix("input_") == Some(tier))
    };
    let stated = object.str("service_tier").map(Into::into);
    stated.or_else(|| ["priority", "flex"].into_iter().find(is_counted).map(Into::into))
}

fn read_members(object: Json<'_>, around: Words, depth: usize, usage: &mut Usage) {
    // Gemini and Bedrock list their details, each with a word for what it counts.
    let around = around.with(&object.str("modality").or(object.str("ttl")).unwrap_or_default());
    for (name, value) in object.entries().filter(|_| depth < MAX_DEPTH) {
        let words = || around.with(&name);
        match value.kind() {
            Kind::Null => {}
            Kind::Object => read_members(value, words(), depth + 1, usage),
            Kind::Array => value.items().for_each(|it| read_members(it, words(), depth + 1, usage)),
            _ => {
                if let Some((number, measure)) = value.as_f64().zip(words().measure()) {
                    note(usage, measure, number);
                }
            }
        }
    }
}

/// Of two counts of the same thing, the smaller left something out.
pub(in crate::dialect) fn note(usage: &mut Usage, measure: Measure, number: f64) {
    let known = match measure {
        Measure::Cost => return usage.cost = Some(number),
        Measure::InputCost => return usage.input_cost = Some(number),
        Measure::OutputCost => return usage.output_cost = Some(number),
        Measure::Part(part @ (TokenPart::OtherInput | TokenPart::OtherOutput)) => {
            let sum = usage.parts.sum(&[part]).saturating_add(count(number).unwrap_or(0));
            return usage.parts[part] = Some(sum);
        }
        Measure::Input => &mut usage.input,
        Measure::Output => &mut usage.output,
        Measure::Total => &mut usage.total,
        Measure::Part(part) => &mut usage.parts[part],
    };
    *known = count(number).max(*known);
}

/// The conventions' name for a finish reason, or the provider's own when they have none.
pub(in crate::dialect) fn finish_reason(reason: &str) -> Option<String> {
    let name = reason.rsplit('.').next().unwrap_or_default();
    let standard = match squeezed(name, &mut [0; 40]) {
        b"" | b"none" | b"null" => return None,
        b"stop" | b"endturn" | b"stopsequence" | b"complete" | b"completed" => "stop",
        b"length" | b"maxtokens" | b"maxoutputtokens" => "length",
        b"toolcall" | b"toolcalls" | b"tooluse" | b"functioncall" => "tool_call",
        b"contentfilter" | b"contentfiltered" | b"safety" => "content_filter",
        _ => name,
    };
    Some(standard.to_owned())
}
