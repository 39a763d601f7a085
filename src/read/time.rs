//! Times and durations in any unit and spelling, as nanoseconds.

use crate::json::Json;
use crate::otlp::json::field::{integer, text};
use crate::trace::Timestamp;

const SECOND: u64 = 1_000_000_000;

/// The unit that a field's name states, in nanoseconds.
fn stated_unit(name: &str) -> Option<u64> {
    match name.rsplit('_').next()? {
        "nano" | "nanos" | "ns" => Some(1),
        "us" => Some(1000),
        "ms" => Some(1_000_000),
        _ => None,
    }
}

/// The unit of a time that is a number: the one that puts it before the year 2286.
pub(super) fn unit(name: &str, json: Json<'_>) -> Option<u64> {
    let number = json.as_f64()?;
    let fits = |unit: &u64| number * (*unit as f64) < 1e19;
    stated_unit(name).or_else(|| [SECOND, 1_000_000, 1000, 1].into_iter().find(fits))
}

/// A number, RFC 3339 text or JavaScript's `[seconds, nanoseconds]`.
pub(super) fn instant(name: &str, json: Json<'_>) -> Option<u64> {
    if let Some(unit) = unit(name, json) {
        return scaled(json, unit);
    }
    pair(json).or_else(|| parse(&json.as_str()?))
}

pub(super) fn parse(text: &str) -> Option<u64> {
    text.trim_end_matches(" UTC").parse::<Timestamp>().ok()?.unix_nanos().try_into().ok()
}

/// A number without a stated unit has that of its start, or else ClickHouse's nanoseconds.
pub(super) fn duration(name: &str, json: Json<'_>, start_unit: Option<u64>) -> Option<u64> {
    let worded = || json.as_str()?.parse::<jiff::SignedDuration>().ok()?.as_nanos().try_into().ok();
    scaled(json, stated_unit(name).or(start_unit).unwrap_or(1))
        .or_else(|| pair(json))
        .or_else(worded)
}

fn pair(json: Json<'_>) -> Option<u64> {
    let mut halves = json.items().map(integer::<u64>);
    halves.next()??.checked_mul(SECOND)?.checked_add(halves.next()??)
}

/// Works on the digits, since a float cannot hold the nanoseconds of a date.
fn scaled(json: Json<'_>, unit: u64) -> Option<u64> {
    let number = json.as_f64().filter(|number| *number >= 0.0)?;
    let digits = text(json);
    let (whole, fraction) = digits.split_once('.').unwrap_or((&digits, "0"));
    match (whole.parse::<u64>(), format!("0.{fraction}").parse::<f64>()) {
        (Ok(whole), Ok(fraction)) if !digits.contains(['e', 'E']) => {
            whole.checked_mul(unit)?.checked_add((fraction * unit as f64).round() as u64)
        }
        _ => Some((number * unit as f64) as u64),
    }
}

/// The times in a list that Python printed: `[datetime.datetime(2025, 6, 20, 21, 37, 8, 604341)]`.
pub(super) fn printed_list(text: &str) -> impl Iterator<Item = Option<u64>> {
    text.split("datetime(").skip(1).map(|call| {
        let mut numbers = call.split(')').next()?.split(',').map(|n| n.trim().parse::<u32>().ok());
        let [year, month, day, hour, minute, second, micro] =
            std::array::from_fn(|_| numbers.next().flatten().unwrap_or(0));
        parse(&format!(
            "{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}.{micro:06}"
        ))
    })
}
