//! Reading a count.

use serde::de::Error;
use serde::{Deserialize, Deserializer};
use serde_json::Number;

/// Takes `30.0` too: JSON Schema calls it an integer, and data frames write counts with gaps so.
pub(super) fn optional<'de, D: Deserializer<'de>>(input: D) -> Result<Option<u64>, D::Error> {
    let count = |number: Number| {
        let is_whole = |float: &f64| float.fract() == 0.0 && (0.0..u64::MAX as f64).contains(float);
        let whole = number.as_u64().or_else(|| Some(number.as_f64().filter(is_whole)? as u64));
        whole.ok_or_else(|| D::Error::custom(format_args!("{number} is not a count")))
    };
    Option::deserialize(input)?.map(count).transpose()
}
