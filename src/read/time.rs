//! Times and durations in any unit and spelling, as nanoseconds.

use jiff::civil::DateTime;

use crate::json::Json;
use crate::otlp::json::field::{integer, text};
use crate::trace::Timestamp;

pub(super) const MICROSECOND: u64 = 1000;
pub(super) const MILLISECOND: u64 = 1_000_000;
pub(super) const SECOND: u64 = 1_000_000_000;

/// The unit that a field's name states, in nanoseconds.
fn stated_unit(name: &str) -> Option<u64> {
    match name.rsplit('_').next()? {
        "nano" | "nanos" | "ns" => Some(1),
        "us" => Some(MICROSECOND),
        "ms" => Some(MILLISECOND),
        "seconds" => Some(SECOND),
        _ => None,
    }
}

/// The unit of a time that is a number: the one that puts it before the year 2286.
fn unit(name: &str, json: Json<'_>) -> Option<u64> {
    let number = json.as_f64()?;
    let fits = |unit: &u64| number * (*unit as f64) < 1e19;
    stated_unit(name).or_else(|| [SECOND, MILLISECOND, MICROSECOND, 1].into_iter().find(fits))
}

/// A number, RFC 3339 text or JavaScript's `[seconds, nanoseconds]`.
pub(super) fn instant(name: &str, json: Json<'_>) -> Option<u64> {
    if let Some(unit) = unit(name, json) {
        return scaled(json, unit);
    }
    pair(json).or_else(|| parse(&json.as_str()?))
}

fn parse(text: &str) -> Option<u64> {
    // The Azure portal's download. The comma and the capitals mark the order of day and month.
    let american = || {
        let is_marked = text.ends_with(" AM") || text.ends_with(" PM");
        let time = DateTime::strptime("%m/%d/%Y, %I:%M:%S%.f %p", text).ok().filter(|_| is_marked);
        time?.to_string().parse().ok()
    };
    let time: Timestamp = text.trim().trim_end_matches(" UTC").parse().ok().or_else(american)?;
    time.unix_nanos().try_into().ok()
}

/// A number has the unit that its name states, or else `format_unit`, or else it says nothing.
pub(super) fn duration(name: &str, json: Json<'_>, format_unit: Option<u64>) -> Option<u64> {
    let worded = || json.as_str()?.parse::<jiff::SignedDuration>().ok()?.as_nanos().try_into().ok();
    let counted = stated_unit(name).or(format_unit).and_then(|unit| scaled(json, unit));
    counted.or_else(|| pair(json)).or_else(worded)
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
