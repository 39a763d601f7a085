//! Usage objects and finish reasons, under every provider's names.

use crate::json::{Json, Kind};
use crate::observation::Usage;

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
    let mut cache_apart = false;
    for (name, value) in object.entries() {
        let mut buffer = [0; 40];
        let name = squeezed(&name, &mut buffer);
        if value.kind() == Kind::Object {
            read_details(name, value, &mut usage);
            continue;
        }
        let Some(number) = value.as_f64() else { continue };
        let slot = match name {
            b"input" | b"inputtokens" | b"prompttokens" | b"prompttokencount" | b"prompt"
            | b"inputtokencount" | b"promptevalcount" | b"requesttokens" => &mut usage.input,
            b"output"
            | b"outputtokens"
            | b"completiontokens"
            | b"candidatestokencount"
            | b"completion"
            | b"outputtokencount"
            | b"evalcount"
            | b"responsetokens" => &mut usage.output,
            b"total" | b"totaltokens" | b"totaltokencount" => &mut usage.total,
            b"cachedtokens"
            | b"cachedinputtokens"
            | b"cachedcontenttokencount"
            | b"cachedcontenttokens"
            | b"cachereadtokens"
            | b"promptcachehittokens"
            | b"promptcachedtokens" => &mut usage.cached,
            b"cachewritetokens" | b"cachecreationtokens" => &mut usage.cache_write,
            // Anthropic, Bedrock and Langfuse count the cache apart from the input.
            b"cachereadinputtokens" | b"inputcacheread" | b"inputcachedtokens" => {
                cache_apart = true;
                &mut usage.cached
            }
            b"cachecreationinputtokens" | b"cachewriteinputtokens" | b"inputcachecreation" => {
                cache_apart = true;
                &mut usage.cache_write
            }
            b"reasoningtokens"
            | b"thoughtstokencount"
            | b"thoughtstokens"
            | b"outputreasoning"
            | b"outputreasoningtokens"
            | b"completionreasoningtokens" => &mut usage.reasoning,
            b"cost" | b"totalcost" | b"costusd" => {
                usage.cost = Some(number);
                continue;
            }
            _ => continue,
        };
        *slot = count(number).max(*slot);
    }
    usage.settle(cache_apart)
}

fn read_details(group: &[u8], details: Json<'_>, usage: &mut Usage) {
    let is_input = group.starts_with(b"input") || group.starts_with(b"prompt");
    if !is_input && !group.starts_with(b"output") && !group.starts_with(b"completion") {
        return;
    }
    for (name, value) in details.entries() {
        let slot = match squeezed(&name, &mut [0; 40]) {
            b"cachedtokens" | b"cacheread" | b"cachereadtokens" => &mut usage.cached,
            b"cachewritetokens" | b"cachecreation" | b"cachewrite" | b"cachecreationtokens" => {
                &mut usage.cache_write
            }
            b"reasoningtokens" | b"reasoning" => &mut usage.reasoning,
            b"total" if is_input => &mut usage.input,
            b"total" => &mut usage.output,
            _ => continue,
        };
        *slot = value.as_f64().and_then(count).max(*slot);
    }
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
