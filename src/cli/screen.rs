//! Figures and colours for people.

use std::env;
use std::ffi::OsString;
use std::io::{self, IsTerminal};

use anstyle::{AnsiColor, Style};
use clap::ColorChoice;
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use crate::analysis::{Cost, Tokens};
use crate::terminal::printable;

pub const PLAIN: Style = Style::new();
pub const BOLD: Style = Style::new().bold();
pub const DIM: Style = Style::new().dimmed();
pub const USER: Style = AnsiColor::Green.on_default().bold();
pub const MODEL: Style = AnsiColor::Blue.on_default().bold();
pub const TOOL: Style = AnsiColor::Yellow.on_default();
pub const AGENT: Style = AnsiColor::Magenta.on_default();
pub const FAILED: Style = AnsiColor::Red.on_default();

#[derive(clap::Args, Debug)]
pub struct ColorArg {
    /// When to use colour; `auto` is on a terminal, unless NO_COLOR is set
    #[arg(long, value_name = "WHEN", default_value = "auto")]
    color: ColorChoice,
}

/// What standard output can show.
#[derive(Clone, Copy, Debug)]
pub struct Screen {
    color: bool,
    /// `None` for a pipe or file, where lines are never wrapped.
    pub width: Option<usize>,
}

impl Screen {
    pub fn of_stdout(arg: &ColorArg) -> Self {
        let unwanted = refuses_color(|name| env::var_os(name));
        Self {
            color: match arg.color {
                ColorChoice::Auto => io::stdout().is_terminal() && !unwanted,
                choice => choice == ColorChoice::Always,
            },
            width: terminal_size::terminal_size_of(io::stdout()).map(|(width, _)| width.0.into()),
        }
    }

    /// For text that is not written to standard output.
    pub fn unbounded(color: bool) -> Self {
        Self { color, width: None }
    }

    /// `text` must be printable already.
    pub fn paint(self, style: Style, text: &str) -> String {
        if self.color && !text.is_empty() {
            format!("{style}{text}{style:#}")
        } else {
            text.to_owned()
        }
    }
}

fn refuses_color(variable: impl Fn(&str) -> Option<OsString>) -> bool {
    variable("NO_COLOR").is_some_and(|value| !value.is_empty())
        || variable("TERM").is_some_and(|name| name == "dumb")
}

/// Users' text as one printable line.
pub fn one_line(text: &str) -> String {
    printable(text).replace('\n', "\\n").replace('\t', "\\t")
}

/// The start of `text` that fits in `width` columns, and the rest.
pub fn split_at_width(text: &str, width: usize) -> (&str, &str) {
    let mut used = 0;
    let overflows = |(_, character): &(usize, char)| {
        used += character.width().unwrap_or(0);
        used > width
    };
    text.split_at(text.char_indices().find(overflows).map_or(text.len(), |(at, _)| at))
}

/// `text` cut or padded to exactly `width` columns.
pub fn fitted(text: &str, width: usize) -> String {
    let cut = match split_at_width(text, width) {
        (whole, "") => whole.to_owned(),
        _ => format!("{}…", split_at_width(text, width.saturating_sub(1)).0),
    };
    let padding = width.saturating_sub(cut.width());
    cut + &" ".repeat(padding)
}

pub fn number(count: u64) -> String {
    let digits = count.to_string();
    let groups = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy);
    groups.collect::<Vec<_>>().join(",")
}

pub fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", number(count), if count == 1 { "" } else { "s" })
}

pub fn with_failures(count: u64, failed: u64, noun: &str) -> String {
    let all = counted(count, noun);
    if failed > 0 { format!("{all} ({} failed)", number(failed)) } else { all }
}

pub fn duration(seconds: f64) -> String {
    let whole = seconds.round() as u64;
    match seconds {
        ..0.00995 => format!("{:.1} ms", seconds * 1e3),
        ..0.9995 => format!("{:.0} ms", seconds * 1e3),
        ..59.995 => format!("{seconds:.2} s"),
        ..3599.5 => format!("{}m {:02}s", whole / 60, whole % 60),
        _ => format!("{}h {:02}m", whole / 3600, whole / 60 % 60),
    }
}

/// With enough decimals that a small cost is not shown as zero.
fn dollars(amount: f64) -> String {
    let decimals = if amount > 0.0 { (2.0 - amount.log10().floor()).clamp(2.0, 12.0) } else { 2.0 };
    format!("${amount:.*}", decimals as usize)
}

/// The cost, marked as an estimate when it is one, and as a lower bound when some calls have none.
pub fn cost(cost: Option<Cost>, unpriced_calls: u64) -> Option<String> {
    let bound = if unpriced_calls > 0 { "≥ " } else { "" };
    let about = if cost?.estimated { "~" } else { "" };
    Some(format!("{bound}{about}{}", dollars(cost?.total)))
}

/// Such as `1,200 in (512 cached) · 30 out`.
pub fn tokens(tokens: Tokens) -> Option<String> {
    let side = |count: Option<u64>, name, part: Option<u64>, part_name| {
        let part =
            part.filter(|part| *part > 0).map(|part| format!(" ({} {part_name})", number(part)));
        Some(format!("{} {name}{}", number(count?), part.unwrap_or_default()))
    };
    let sides = joined([
        side(tokens.input, "in", tokens.cached, "cached"),
        side(tokens.output, "out", tokens.reasoning, "reasoning"),
    ]);
    if sides.is_empty() { tokens.total.map(|total| counted(total, "token")) } else { Some(sides) }
}

/// The facts that are known, on one line.
pub fn joined(facts: impl IntoIterator<Item = Option<String>>) -> String {
    facts.into_iter().flatten().filter(|fact| !fact.is_empty()).collect::<Vec<_>>().join(" · ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_round_into_the_next_unit_and_never_to_zero() {
        let shown = [0.0004, 0.25, 0.9999, 59.999, 3725.0].map(duration);
        assert_eq!(shown, ["0.4 ms", "250 ms", "1.00 s", "1m 00s", "1h 02m"]);
        assert_eq!(
            [0.0, 0.000_001_234, 0.5, 1234.5].map(dollars),
            ["$0.00", "$0.00000123", "$0.500", "$1234.50"]
        );
        assert_eq!([0, 999, 1_234_567].map(number), ["0", "999", "1,234,567"]);
    }

    #[test]
    fn no_color_counts_unless_it_is_empty() {
        let with =
            |set: &str, value: &str| refuses_color(|name| (name == set).then(|| value.into()));
        assert!(with("NO_COLOR", "0") && with("TERM", "dumb"));
        assert!(!with("NO_COLOR", "") && !with("TERM", "xterm"));
    }

    #[test]
    fn wide_characters_count_as_two_columns() {
        assert_eq!([fitted("東京", 5), fitted("東京都庁", 6)], ["東京 ", "東京… "]);
    }
}
