//! `spanbridge::analysis` as released.

use crate::_is;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use spanbridge::analysis::*;
use spanbridge::trace::Trace;
use std::fmt::Debug;
use std::fmt::Display;
use std::ops::Add;
use std::ops::AddAssign;
use std::panic::RefUnwindSafe;
use std::panic::UnwindSafe;

fn _group_by_conversation(traces: impl IntoIterator<Item = Trace>) -> Vec<Trace> {
    group_by_conversation(traces)
}
const _: fn(&Trace) -> Vec<PlainMessage> = plain_messages;
const _: fn(&Trace) -> Chat = to_chat;

implements!(Chat: Clone, Debug, PartialEq, RefUnwindSafe, Send, Serialize, Sync, Unpin, UnwindSafe);
const _: fn(&Chat) -> bool = Chat::is_empty;

fn _cost_fields(it: Cost) {
    let _: Option<f64> = it.input;
    let _: Option<f64> = it.output;
    let _: f64 = it.total;
}
implements!(Cost: Add, Clone, Copy, Debug, DeserializeOwned, PartialEq, RefUnwindSafe, Send, Serialize, Sync, Unpin, UnwindSafe);

fn _invalid_prices_variants(it: InvalidPrices) {
    match it {
        InvalidPrices::Json(inner) => _is::<serde_json::Error>(inner),
        InvalidPrices::Price { model, key } => _is::<(String, String)>((model, key)),
        InvalidPrices::Empty => {}
        _ => {}
    }
}
implements!(InvalidPrices: Debug, Display, From<serde_json::Error>, Send, Sync, Unpin, std::error::Error);

fn _plain_message_fields(it: PlainMessage) {
    let _: &'static str = it.role;
    let _: String = it.content;
}
implements!(PlainMessage: Clone, Debug, Eq, PartialEq, RefUnwindSafe, Send, Serialize, Sync, Unpin, UnwindSafe);

implements!(Prices: Clone, Debug, RefUnwindSafe, Send, Sync, Unpin, UnwindSafe);
const _: fn(&str) -> Result<Prices, InvalidPrices> = Prices::from_json;

fn _summary_fields(it: Summary) {
    let _: Option<f64> = it.duration;
    let _: Tokens = it.tokens;
    let _: Option<Cost> = it.cost;
    let _: u64 = it.unpriced_calls;
    let _: u64 = it.model_calls;
    let _: u64 = it.failed_model_calls;
    let _: u64 = it.tool_calls;
    let _: u64 = it.failed_tool_calls;
    let _: Option<String> = it.error;
    let _: Option<Value> = it.final_output;
}
implements!(Summary: Clone, Debug, Default, PartialEq, RefUnwindSafe, Send, Serialize, Sync, Unpin, UnwindSafe);
const _: fn(&Trace) -> Summary = Summary::of;
const _: fn(&Trace, &Prices) -> Summary = Summary::with_prices;

fn _tokens_fields(it: Tokens) {
    let _: Option<u64> = it.input;
    let _: Option<u64> = it.output;
    let _: Option<u64> = it.total;
    let _: Option<u64> = it.cached;
    let _: Option<u64> = it.cache_write;
    let _: Option<u64> = it.reasoning;
}
implements!(Tokens: AddAssign, Clone, Copy, Debug, Default, DeserializeOwned, Eq, PartialEq, RefUnwindSafe, Send, Serialize, Sync, Unpin, UnwindSafe);
