//! Objects as Node.js's `console.dir` and Python's `print` write them, turned into JSON.

use crate::json::{MAX_DEPTH, push_quoted};

/// The JSON for the object at the start of `text`, and the length of that object.
pub(super) fn to_json(text: &str) -> Option<(String, usize)> {
    let mut translator = Translator { rest: text, out: String::new(), is_json: true };
    translator.value(0)?;
    // What has nothing but JSON's own syntax is damaged JSON, and must be reported as that.
    (!translator.is_json).then(|| (translator.out, text.len() - translator.rest.len()))
}

struct Translator<'t> {
    rest: &'t str,
    out: String,
    /// Until a key is met that JSON would not allow.
    is_json: bool,
}

impl<'t> Translator<'t> {
    /// The next character that is neither white space nor a terminal's colour code.
    fn peek(&mut self) -> Option<char> {
        loop {
            self.rest = self.rest.trim_start();
            let Some(code) = self.rest.strip_prefix("\x1b[") else {
                return self.rest.chars().next();
            };
            self.rest = code.trim_start_matches(|c: char| c.is_ascii_digit()).strip_prefix('m')?;
        }
    }

    fn eat(&mut self, token: &str) -> bool {
        self.peek();
        self.rest.strip_prefix(token).inspect(|rest| self.rest = rest).is_some()
    }

    fn word(&mut self) -> Option<&'t str> {
        self.peek();
        let in_word = |c: char| c.is_alphanumeric() || "_$+-.".contains(c);
        let (word, rest) = self.rest.split_at(self.rest.find(|c| !in_word(c))?);
        self.rest = rest;
        (!word.is_empty()).then_some(word)
    }

    fn value(&mut self, depth: usize) -> Option<()> {
        // Node.js writes these for what lies deeper than it prints.
        for cut in ["[Object]", "[Array]", "[Getter]", "[Object: null prototype] {}"] {
            if self.eat(cut) {
                push_quoted(&mut self.out, cut);
                return Some(());
            }
        }
        match self.peek()? {
            _ if depth == MAX_DEPTH => return None,
            '{' => self.members("{", "}", depth)?,
            '[' => self.members("[", "]", depth)?,
            '(' => self.members("(", ")", depth)?,
            '\'' | '"' | '`' => {
                let text = self.text()?;
                push_quoted(&mut self.out, &text);
            }
            _ => match self.word()? {
                "undefined" | "null" | "None" => self.out += "null",
                "true" | "True" => self.out += "true",
                "false" | "False" => self.out += "false",
                // A class's name, before its members.
                _ if self.peek()? == '{' => self.members("{", "}", depth)?,
                number if number.parse::<f64>().is_ok_and(f64::is_finite) => self.out += number,
                word => push_quoted(&mut self.out, word),
            },
        }
        Some(())
    }

    fn members(&mut self, open: &str, close: &str, depth: usize) -> Option<()> {
        let is_object = open == "{";
        self.eat(open);
        self.out.push(if is_object { '{' } else { '[' });
        while !self.eat(close) {
            if !self.out.ends_with(['{', '[']) {
                self.out.push(',');
            }
            if is_object {
                self.key()?;
            }
            match self.more().filter(|_| !is_object) {
                Some(note) => push_quoted(&mut self.out, &note),
                None => self.value(depth + 1)?,
            }
            if !self.eat(",") && !self.rest.starts_with(close) {
                return None;
            }
        }
        self.out.push(if is_object { '}' } else { ']' });
        Some(())
    }

    fn key(&mut self) -> Option<()> {
        let first = self.peek()?;
        self.is_json &= first == '"';
        let key = if "'\"`".contains(first) { self.text()? } else { self.word()?.into() };
        push_quoted(&mut self.out, &key);
        self.out.push(':');
        self.eat(":").then_some(())
    }

    /// Node.js's `... 12 more items`, after what it cut short.
    fn more(&mut self) -> Option<String> {
        self.eat("...").then_some(())?;
        Some(format!("... {} {} {}", self.word()?, self.word()?, self.word()?))
    }

    /// A string, or several joined by `+`.
    fn text(&mut self) -> Option<String> {
        let mut text = String::new();
        loop {
            let quote = self.peek().filter(|quote| "'\"`".contains(*quote))?;
            let mut characters = self.rest[1..].chars();
            loop {
                match characters.next()? {
                    '\n' => return None,
                    '\\' => text.push(escape(&mut characters)?),
                    character if character == quote => break,
                    character => text.push(character),
                }
            }
            self.rest = characters.as_str();
            if !self.eat("+") {
                // The note stays, so that the cut shows in plain text and in JSON alike.
                return Some(text + &self.more().unwrap_or_default());
            }
        }
    }
}

fn escape(characters: &mut std::str::Chars<'_>) -> Option<char> {
    let digits = match characters.next()? {
        'n' => return Some('\n'),
        't' => return Some('\t'),
        'r' => return Some('\r'),
        'b' => return Some('\u{8}'),
        'f' => return Some('\u{c}'),
        'x' => 2,
        'u' => 4,
        'U' => 8,
        other => return Some(other),
    };
    let code =
        (0..digits).try_fold(0, |code, _| Some(code << 4 | characters.next()?.to_digit(16)?))?;
    Some(char::from_u32(code).unwrap_or(char::REPLACEMENT_CHARACTER))
}
