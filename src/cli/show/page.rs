//! Labelled, indented text. Users' text stays right of the labels, so it cannot pass for one.

use std::borrow::Cow;

use anstyle::Style;

use crate::cli::screen::{AGENT, Screen, counted, split_at_width};
use crate::terminal::printable;

const LABEL_WIDTH: usize = 11;
/// Deeper nesting is not indented further.
pub(super) const MAX_DEPTH: usize = 16;
const SHORT_LINES: usize = 8;
const SHORT_CHARS: usize = 600;
const FOLDED_CHARS: usize = 80;

pub(super) struct Page {
    pub screen: Screen,
    /// How many spans enclose what is written next.
    pub depth: usize,
    full: bool,
    text: String,
}

impl Page {
    pub fn new(screen: Screen, full: bool) -> Self {
        Self { screen, depth: 0, full, text: String::new() }
    }

    pub fn finish(self) -> String {
        self.text
    }

    /// `text` must be printable already.
    pub fn line(&mut self, style: Style, text: &str) {
        self.text += &self.screen.paint(AGENT, &"│ ".repeat(self.depth.min(MAX_DEPTH)));
        self.text += &self.screen.paint(style, text);
        self.text.push('\n');
    }

    /// An empty line, unless there is one.
    pub fn blank(&mut self) {
        if !self.text.ends_with("\n\n") {
            self.text.push('\n');
        }
    }

    /// Any text beside a label.
    pub fn entry(&mut self, label_style: Style, mut label: &str, style: Style, text: &str) {
        let margin = LABEL_WIDTH + 2 * self.depth.min(MAX_DEPTH);
        let width = self.screen.width.map_or(usize::MAX, |all| all.saturating_sub(margin).max(20));
        let text = printable(&text.trim_end().replace("\r\n", "\n")).replace('\t', "    ");
        for line in text.split('\n').flat_map(|line| wrapped(line, width)) {
            let padding = if line.is_empty() { 0 } else { LABEL_WIDTH - label.chars().count() };
            let (left, right) =
                (self.screen.paint(label_style, label), self.screen.paint(style, line));
            self.line(Style::new(), &format!("{left}{:padding$}{right}", ""));
            label = "";
        }
    }

    /// The start of a long text, saying how much is left out.
    pub fn short<'a>(&self, text: &'a str) -> Cow<'a, str> {
        self.cut(text, SHORT_LINES, SHORT_CHARS)
    }

    /// Like [`short`](Self::short), but a text too long for that is folded into one line.
    pub fn folded<'a>(&self, text: &'a str) -> Cow<'a, str> {
        match self.short(text) {
            Cow::Owned(_) => self.cut(text.trim_start(), 1, FOLDED_CHARS),
            whole => whole,
        }
    }

    /// Whether nothing is to be left out.
    pub fn is_full(&self) -> bool {
        self.full
    }

    fn cut<'a>(&self, text: &'a str, lines: usize, chars: usize) -> Cow<'a, str> {
        let by_lines = text.match_indices('\n').nth(lines - 1).map(|(at, _)| at);
        let by_chars = text.char_indices().nth(chars).map(|(at, _)| at);
        let (start, rest) =
            text.split_at(by_lines.into_iter().chain(by_chars).min().unwrap_or(text.len()));
        if self.full || rest.len() < 80 {
            return text.into();
        }
        format!(
            "{start} … ({}; see --full)",
            counted(rest.chars().count() as u64, "more character")
        )
        .into()
    }
}

/// Breaks at spaces where it can.
fn wrapped(line: &str, width: usize) -> impl Iterator<Item = &str> {
    let mut rest = Some(line);
    std::iter::from_fn(move || {
        let line = rest.take()?;
        let (fits, over) = split_at_width(line, width);
        if over.is_empty() {
            return Some(fits);
        }
        let space = fits.rfind(' ').filter(|at| *at > 0 && !over.starts_with(' '));
        let (start, end) = line.split_at(space.unwrap_or(fits.len()));
        rest = Some(end.strip_prefix(' ').unwrap_or(end));
        Some(start)
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn lines_break_at_spaces_and_inside_long_words() {
        let lines: Vec<_> = super::wrapped("one two three 0123456789", 7).collect();
        assert_eq!(lines, ["one two", "three", "0123456", "789"]);
    }
}
