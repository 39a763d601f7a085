//! Python's printed form of a value, as JSON.
//!
//! `Name(a=1)` becomes an object with `a` and `__class__`, and `<Role.USER: 'user'>` its value.

use crate::json::{MAX_DEPTH, push_quoted};

/// `None` unless all of `text` is one dict, list, tuple or object.
pub(in crate::dialect) fn to_json(text: &str) -> Option<String> {
    let text = text.trim();
    let opens = text.starts_with(['{', '[', '(']) || text.starts_with(char::is_uppercase);
    if !opens || !text.ends_with(['}', ']', ')']) {
        return None;
    }
    let mut printed = Printed { rest: text, json: String::with_capacity(text.len()) };
    printed.value(1)?;
    printed.rest.is_empty().then_some(printed.json)
}

struct Printed<'a> {
    rest: &'a str,
    json: String,
}

impl<'a> Printed<'a> {
    fn eat(&mut self, token: char) -> bool {
        self.rest = self.rest.trim_start();
        self.rest.strip_prefix(token).inspect(|rest| self.rest = rest).is_some()
    }

    fn word(&mut self) -> &'a str {
        let rest = self.rest.trim_start();
        let in_word = |c: char| c.is_ascii_alphanumeric() || matches!(c, '_' | '.' | '-' | '+');
        let (word, after) = rest.split_at(rest.find(|c| !in_word(c)).unwrap_or(rest.len()));
        self.rest = after;
        word
    }

    fn value(&mut self, depth: usize) -> Option<()> {
        if depth == MAX_DEPTH {
            return None;
        }
        for (open, close) in [('[', ']'), ('(', ')')] {
            if self.eat(open) {
                self.json.push('[');
                return self.members(close, ']', |this| this.value(depth + 1));
            }
        }
        if self.eat('{') {
            self.json.push('{');
            return self.members('}', '}', |this| this.pair(depth + 1));
        }
        if self.eat('<') {
            return self.angled(depth + 1);
        }
        if self.rest.starts_with(['\'', '"']) {
            return self.string();
        }
        match self.word() {
            "" => return None,
            "None" | "null" => self.json.push_str("null"),
            "True" | "true" => self.json.push_str("true"),
            "False" | "false" => self.json.push_str("false"),
            "b" if self.rest.starts_with(['\'', '"']) => return self.string(),
            number if number.parse::<serde_json::Number>().is_ok() => self.json.push_str(number),
            class if self.rest.starts_with('(') && self.eat('(') => {
                self.json.push_str("{\"__class__\":");
                push_quoted(&mut self.json, class);
                if !self.rest.trim_start().starts_with(')') {
                    self.json.push(',');
                }
                return self.members(')', '}', |this| this.argument(depth + 1));
            }
            constant if depth > 2 => push_quoted(&mut self.json, constant),
            _ => return None,
        }
        Some(())
    }

    fn members(
        &mut self,
        close: char,
        end: char,
        member: impl Fn(&mut Self) -> Option<()>,
    ) -> Option<()> {
        let mut first = true;
        while !self.eat(close) {
            if !std::mem::take(&mut first) {
                self.eat(',').then_some(())?;
                if self.eat(close) {
                    break;
                }
                self.json.push(',');
            }
            member(self)?;
        }
        self.json.push(end);
        Some(())
    }

    fn pair(&mut self, depth: usize) -> Option<()> {
        if self.rest.trim_start().starts_with(['\'', '"']) {
            self.value(depth)?;
        } else {
            let key = self.word();
            push_quoted(&mut self.json, key);
        }
        self.eat(':').then(|| self.json.push(':'))?;
        self.value(depth)
    }

    fn argument(&mut self, depth: usize) -> Option<()> {
        let before = self.rest;
        let mut name = self.word();
        if !self.eat('=') {
            (name, self.rest) = ("", before);
        }
        push_quoted(&mut self.json, name);
        self.json.push(':');
        self.value(depth + 1)
    }

    /// An enum member, or an object with no printed form of its own.
    fn angled(&mut self, depth: usize) -> Option<()> {
        let before = self.rest;
        if !self.word().is_empty() && self.eat(':') {
            self.value(depth)?;
            return self.eat('>').then_some(());
        }
        let mut open = 1;
        let (inside, rest) = before.split_once(|c| {
            open += i32::from(c == '<') - i32::from(c == '>');
            open == 0
        })?;
        push_quoted(&mut self.json, inside);
        self.rest = rest;
        Some(())
    }

    fn string(&mut self) -> Option<()> {
        let mut chars = self.rest.chars();
        let quote = chars.next()?;
        let mut text = String::new();
        loop {
            let character = match chars.next()? {
                '\\' => match chars.next()? {
                    'n' => '\n',
                    't' => '\t',
                    'r' => '\r',
                    code @ ('x' | 'u' | 'U') => {
                        let digits = match code {
                            'x' => 2,
                            'u' => 4,
                            _ => 8,
                        };
                        let hex: String = chars.by_ref().take(digits).collect();
                        char::from_u32(u32::from_str_radix(&hex, 16).ok()?).unwrap_or('\u{fffd}')
                    }
                    other => other,
                },
                end if end == quote => break,
                other => other,
            };
            text.push(character);
        }
        self.rest = chars.as_str();
        push_quoted(&mut self.json, &text);
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use super::to_json;

    #[test]
    fn reads_literals_objects_and_enums() {
        let printed = r#"[Message(role=<Role.USER: 'user'>, content="it's\x21", n=(1,), raw=None), {'a': True}]"#;
        let json = r#"[{"__class__":"Message","role":"user","content":"it's!","n":[1],"raw":null},{"a":true}]"#;
        assert_eq!(to_json(printed).as_deref(), Some(json));
    }

    #[test]
    fn leaves_prose_alone() {
        for prose in ["Hello (world)", "[see above]", "(a) and (b)", "{name}"] {
            assert_eq!(to_json(prose), None, "{prose}");
        }
    }
}
