//! Every number by which spans are found to describe one call, with its reason.

use crate::conversation::CLOCK_SLACK;
use crate::observation::Observation;

/// A span with the counts of only one call beside it is that call's twin, and no total.
pub(super) const FEWEST_IN_TOTAL: usize = 2;

/// Layers spell ids, counts and messages differently, so one difference proves nothing.
pub(super) const SIGNS_OF_TWO_REQUESTS: usize = 2;

/// Far more than instrument one call. Spans that each have a name of their own count as one each.
pub(super) const MOST_AUTHORS: usize = 16;

/// How many calls that began during an agent are looked at, to see whether any is its own. That
/// bounds the time that a wide fan-out takes.
pub(super) const CALLS_BESIDE_AGENT: usize = 8;

/// A date or a build has this many digits, as in `-002`. With fewer it is another model: `gpt-4.1`.
const VERSION_DIGITS: usize = 3;

/// What a wrapper adds to the time of what it wraps, at most: too little for a second request.
const OVERHEAD_PERCENT: u64 = 5;

fn duration(node: &Observation) -> u64 {
    node.end.saturating_sub(node.start)
}

/// Whether `inner` takes all of the time of `outer` but for some overhead.
pub(super) fn fills(inner: &Observation, outer: &Observation) -> bool {
    duration(inner) > duration(outer) / 100 * (100 - OVERHEAD_PERCENT)
}

/// Whether `inner` takes over half of the time of `outer`, which then did little else.
pub(super) fn takes_most_of(inner: &Observation, outer: &Observation) -> bool {
    duration(inner) > duration(outer) / 2
}

/// Whether two spans share over half of the shorter one. Calls in a row touch, and twins do more.
pub(super) fn overlap(a: &Observation, b: &Observation) -> bool {
    let slack = if a.from_logs || b.from_logs { CLOCK_SLACK } else { 0 };
    let shared = a.end.min(b.end).saturating_add(slack).checked_sub(a.start.max(b.start));
    shared.is_some_and(|shared| shared.saturating_mul(2) > duration(a).min(duration(b)))
}

/// Whether this, after a model's name, says only which version of it is meant.
pub(super) fn is_version(suffix: &str) -> bool {
    let digits = suffix.chars().filter(char::is_ascii_digit).count();
    matches!(suffix, "-latest" | ":latest")
        || (digits >= VERSION_DIGITS && !suffix.contains(char::is_alphabetic))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn span(start: u64, end: u64) -> Observation {
        Observation { start, end, ..Observation::default() }
    }

    #[test]
    fn a_wrapper_adds_under_a_twentieth() {
        assert!(fills(&span(0, 951), &span(0, 1000)) && !fills(&span(0, 950), &span(0, 1000)));
    }

    #[test]
    fn most_is_over_half() {
        let whole = span(0, 1000);
        assert!(takes_most_of(&span(0, 501), &whole) && !takes_most_of(&span(0, 500), &whole));
    }

    #[test]
    fn twins_share_over_half_of_the_shorter() {
        assert!(overlap(&span(0, 100), &span(49, 900)) && !overlap(&span(0, 100), &span(50, 900)));
    }

    #[test]
    fn a_version_has_three_digits_and_no_letter() {
        assert!(["-002", "-2024-08-06", "@20250219", ":latest"].into_iter().all(is_version));
        assert!(![".1", "-3-5", "-mini", ":405b"].into_iter().any(is_version));
    }
}
