//! Every number by which the engine weighs a text or a time, with its reason.
//!
//! A threshold is never more than a hint. Where one decides what the user said or was answered,
//! the Trace says that it guessed.

/// JavaScript starts a span on a whole millisecond, so it can seem to begin before the last one
/// ended, or to outlive its parent.
pub(crate) const CLOCK_SLACK: u64 = 2_000_000;

/// Nobody reads an answer and writes a reply in this many nanoseconds.
const HUMAN_PAUSE: u64 = 1_000_000_000;

/// Some libraries end a call's span after the caller has moved on, by up to this part of it.
const UNSURE_END: Fraction = Fraction(1, 4);

/// A shorter text, such as a label or a city's name, turns up anywhere by chance.
pub(super) const DISTINCTIVE: usize = 12;

/// This much of its start tells a long text from the others of a run.
const OPENING: usize = 64;

/// A longer text in brackets is the author's own, and no note of a cut such as `[truncated]`.
const LONGEST_CUT_MARK: usize = 40;

/// Names, ids and statuses have fewer words than this, and with a full stop fewer than that.
const SENTENCE_WORDS: usize = 4;
const STOPPED_SENTENCE_WORDS: usize = 2;

/// Two texts are versions of one if they have this much of it in common.
const MOSTLY: Fraction = Fraction(1, 2);

/// A title or a grade is less than this part of the answer that it is about.
const MUCH_SHORTER: Fraction = Fraction(2, 3);

/// A new voice's history is compared with this many times as much of the last voice's. That shows
/// one that was shortened to be so, and keeps the work in proportion to the input.
pub(super) const BORROWED_HISTORIES: usize = 2;

struct Fraction(usize, usize);

impl Fraction {
    fn is_reached(&self, part: usize, whole: usize) -> bool {
        part * self.1 >= whole * self.0
    }
}

/// A text's characters. An ideograph or a syllable says as much as two letters, and counts as two.
pub(super) fn length(text: &str) -> usize {
    text.chars().map(weight).sum()
}

fn weight(letter: char) -> usize {
    1 + usize::from(matches!(letter, '\u{3040}'..='\u{9fff}' | '\u{ac00}'..='\u{d7af}'))
}

/// Chinese, Japanese, Thai, Lao, Burmese and Khmer put no spaces between words.
fn is_unspaced(letter: char) -> bool {
    matches!(letter, '\u{3040}'..='\u{9fff}' | '\u{e00}'..='\u{109f}' | '\u{1780}'..='\u{17ff}')
}

pub(super) fn is_human_pause(nanos: u64) -> bool {
    nanos > HUMAN_PAUSE
}

/// Until when a call with these times surely ran.
pub(super) fn sure_end(start: u64, end: u64) -> u64 {
    let unsure = (end - start) / UNSURE_END.1 as u64 * UNSURE_END.0 as u64;
    end.saturating_sub(CLOCK_SLACK + unsure)
}

pub(super) fn is_distinctive(letters: &str) -> bool {
    letters.chars().take(DISTINCTIVE).map(weight).sum::<usize>() >= DISTINCTIVE
}

/// The start by which a long text is known; `None` for a short one.
pub(super) fn opening(text: &str) -> Option<&str> {
    let (last, letter) = text.char_indices().nth(OPENING - 1)?;
    Some(&text[..last + letter.len_utf8()])
}

pub(super) fn may_be_cut_mark(note: &str) -> bool {
    note.chars().nth(LONGEST_CUT_MARK).is_none()
}

/// Whether text is more than an id, a name or a status.
pub(super) fn is_sentence(text: &str) -> bool {
    let text = text.trim();
    let words = text.split_whitespace().take(SENTENCE_WORDS).count();
    words >= SENTENCE_WORDS
        || (words >= STOPPED_SENTENCE_WORDS && text.ends_with(['.', '!', '?', '؟']))
        || (text.contains(is_unspaced) && is_distinctive(text))
}

pub(super) fn is_most_of(part: usize, whole: usize) -> bool {
    MOSTLY.is_reached(part, whole)
}

/// Whether two instructions are one, but for a date or a state that was written into them.
pub(super) fn are_versions(a: &str, b: &str) -> bool {
    let start = shared(a.chars(), b.chars());
    let end = || shared(a.chars().rev(), b.chars().rev());
    start >= OPENING || is_most_of(start + end(), a.chars().count().min(b.chars().count()))
}

/// Whether `new` is longer than `old`, and starts with the opening of that or with most of it.
pub(super) fn extends(old: &str, new: &str) -> bool {
    let start = shared(old.chars(), new.chars());
    !old.is_empty()
        && new.len() > old.len()
        && (start >= OPENING || is_most_of(start, old.chars().count()))
}

fn shared(a: impl Iterator<Item = char>, b: impl Iterator<Item = char>) -> usize {
    a.zip(b).take_while(|(a, b)| a == b).count()
}

pub(super) fn is_much_shorter(text: &str, other: &str) -> bool {
    !MUCH_SHORTER.is_reached(length(text), length(other))
}

#[cfg(test)]
mod tests {
    use super::*;

    const MILLI: u64 = 1_000_000;

    #[test]
    fn a_pause_is_more_than_a_second() {
        assert!(is_human_pause(1001 * MILLI) && !is_human_pause(1000 * MILLI));
    }

    #[test]
    fn a_call_surely_ran_for_three_quarters_of_its_time_less_the_slack() {
        assert_eq!(sure_end(100 * MILLI, 500 * MILLI), 398 * MILLI);
        assert_eq!(sure_end(0, MILLI), 0);
    }

    #[test]
    fn twelve_letters_or_six_ideographs_are_distinctive() {
        for (letter, count) in [("a", 12), ("ж", 12), ("ก", 12), ("订", 6), ("한", 6)] {
            assert!(is_distinctive(&letter.repeat(count)), "{letter}");
            assert!(!is_distinctive(&letter.repeat(count - 1)), "{letter}");
        }
    }

    #[test]
    fn an_opening_is_sixty_four_characters() {
        assert_eq!(opening(&"ж".repeat(70)), Some(&*"ж".repeat(64)));
        assert_eq!(opening(&"ж".repeat(63)), None);
    }

    #[test]
    fn a_cut_mark_is_at_most_forty_characters() {
        assert!(may_be_cut_mark(&"ж".repeat(40)) && !may_be_cut_mark(&"a".repeat(41)));
    }

    #[test]
    fn a_sentence_has_four_words_or_a_stop_or_six_ideographs() {
        for sentence in ["where is my parcel", "Not today.", "我的包裹在哪"] {
            assert!(is_sentence(sentence), "{sentence}");
        }
        for other in ["Ada King Lovelace", "Done.", "包裹在哪里", "Выполненоуспешно"]
        {
            assert!(!is_sentence(other), "{other}");
        }
    }

    #[test]
    fn versions_share_their_opening_or_half_of_the_shorter() {
        let text = |start: usize, own: &str, end: usize| {
            ["ж".repeat(start), own.repeat(100), "z".repeat(end)].concat()
        };
        assert!(are_versions(&text(64, "a", 0), &text(64, "b", 0)));
        assert!(!are_versions(&text(63, "a", 0), &text(63, "b", 0)));
        assert!(are_versions(&text(10, "a", 90), &text(10, "b", 90)));
        assert!(!are_versions(&text(10, "a", 89), &text(10, "b", 89)));
    }

    #[test]
    fn an_extension_is_longer_and_keeps_half_or_the_opening() {
        assert!(extends("жжab", "жжxyz") && !extends("жabc", "жxyzw") && !extends("ab", "ab"));
        let text = |start: usize, own: &str, rest: usize| "ж".repeat(start) + &own.repeat(rest);
        assert!(extends(&text(64, "a", 200), &text(64, "b", 300)));
        assert!(!extends(&text(63, "a", 200), &text(63, "b", 300)));
    }

    #[test]
    fn much_shorter_is_under_two_thirds() {
        assert!(is_much_shorter("жжжжж", "abcdefghi") && !is_much_shorter("abcdef", "жжжжжжжжж"));
    }
}
