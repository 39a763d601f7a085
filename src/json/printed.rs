//! Values as Python, NumPy and Node.js print them, turned into JSON.
//!
//! `Name(a=1)` becomes an object with `a` and `__class__`, `<Role.USER: 'user'>` its value, and a
//! `datetime` its RFC 3339 text.

use super::{MAX_DEPTH, push_quoted};

/// Calls that only wrap their first argument, such as `array([1], dtype=object)`.
const WRAPPERS: &[&str] = &["array", "UUID", "Decimal", "Timestamp", "WeaveList", "WeaveDict"];

/// What Node.js writes for values that lie deeper than it prints.
const ELISIONS: &[&str] = &["[Object]", "[Array]", "[Getter]", "[Object: null prototype] {}"];

/// `None` unless all of `text` is one dict, list, tuple or object.
pub(crate) fn to_json(text: &str) -> Option<String> {
    let text = text.trim();
    let mut parser = Parser::new(text, false);
    if text.starts_with("content=") || text.starts_with("role=") {
        parser.bare_fields()?;
    } else {
        let opens = text.starts_with(['{', '[', '('])
            || text.starts_with(char::is_uppercase)
            || text.starts_with("array(");
        (opens && text.ends_with(['}', ']', ')'])).then(|| parser.value(1))??;
    }
    parser.rest.is_empty().then_some(parser.json)
}

/// The JSON for the object at the start of a program's output, and the length of that object.
pub(crate) fn prefix_to_json(text: &str) -> Option<(String, usize)> {
    let mut parser = Parser::new(text, true);
    parser.value(1)?;
    // What has nothing but JSON's own keys is damaged JSON, and must be reported as that.
    parser.has_foreign_key.then(|| (parser.json, text.len() - parser.rest.len()))
}

struct Parser<'a> {
    rest: &'a str,
    json: String,
    /// In a program's output any word is a value, and no string runs past its line.
    in_output: bool,
    has_foreign_key: bool,
}

impl<'a> Parser<'a> {
    fn new(rest: &'a str, in_output: bool) -> Self {
        Self { rest, json: String::new(), in_output, has_foreign_key: false }
    }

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

    fn word(&mut self) -> &'a str {
        self.peek();
        let in_word = |c: char| c.is_alphanumeric() || "_$+-.".contains(c);
        let (word, rest) =
            self.rest.split_at(self.rest.find(|c| !in_word(c)).unwrap_or(self.rest.len()));
        self.rest = rest;
        word
    }

    fn at_quote(&mut self) -> bool {
        matches!(self.peek(), Some('\'' | '"' | '`'))
    }

    fn value(&mut self, depth: usize) -> Option<()> {
        if depth >= MAX_DEPTH {
            return None;
        }
        if depth > 1
            && self.peek()? == '['
            && let Some(elision) = ELISIONS.iter().find(|elision| self.eat(elision))
        {
            push_quoted(&mut self.json, elision);
            return Some(());
        }
        for (open, close) in [("[", "]"), ("(", ")")] {
            if self.eat(open) {
                self.json.push('[');
                return self.members(close, ']', |this| this.element(depth + 1));
            }
        }
        if self.eat("{") {
            self.json.push('{');
            return self.members("}", '}', |this| this.pair(depth + 1));
        }
        if self.eat("<") {
            return self.angled(depth + 1);
        }
        if self.at_quote() {
            return self.string();
        }
        match self.word() {
            "" => return None,
            "None" | "null" | "undefined" | "nan" | "NaT" => self.json.push_str("null"),
            "True" | "true" | "np.True_" => self.json.push_str("true"),
            "False" | "false" | "np.False_" => self.json.push_str("false"),
            "b" if self.rest.starts_with(['\'', '"']) => return self.string(),
            number if number.parse::<serde_json::Number>().is_ok() => self.json.push_str(number),
            class if self.rest.starts_with('(') && self.eat("(") => return self.call(class, depth),
            // Node.js puts a class's name before its members.
            _ if self.in_output && self.peek()? == '{' => return self.value(depth + 1),
            // Prose such as `[draft]` or `{name: value}` is no value.
            constant if depth > 2 || self.in_output => push_quoted(&mut self.json, constant),
            _ => return None,
        }
        Some(())
    }

    fn members(
        &mut self,
        close: &str,
        end: char,
        member: impl Fn(&mut Self) -> Option<()>,
    ) -> Option<()> {
        while !self.eat(close) {
            if !self.json.ends_with(['{', '[']) {
                self.json.push(',');
            }
            member(self)?;
            // NumPy prints a list of objects or strings without commas.
            let may_omit = close == "]" && self.json.ends_with(['}', '"']);
            let goes_on = self.eat(",") || may_omit && self.rest.starts_with(['{', '\'']);
            if !goes_on && !self.rest.starts_with(close) {
                return None;
            }
        }
        self.json.push(end);
        Some(())
    }

    fn element(&mut self, depth: usize) -> Option<()> {
        match self.elision() {
            Some(note) => push_quoted(&mut self.json, &note),
            None => self.value(depth)?,
        }
        Some(())
    }

    fn pair(&mut self, depth: usize) -> Option<()> {
        self.has_foreign_key |= self.peek()? != '"';
        if self.at_quote() {
            self.string()?;
        } else {
            self.key(depth)?;
        }
        self.eat(":").then(|| self.json.push(':'))?;
        self.value(depth)
    }

    /// A word, or an enum member by its value: `Role(value='user')`, `<Role.USER: 'user'>`.
    fn key(&mut self, depth: usize) -> Option<()> {
        if self.eat("<") {
            let start = self.json.len();
            self.angled(depth + 1)?;
            return self.json[start..].starts_with('"').then_some(());
        }
        let word = Some(self.word()).filter(|key| !key.is_empty())?;
        if !self.eat("(") {
            push_quoted(&mut self.json, word);
            return Some(());
        }
        self.eat("value=");
        self.string()?;
        self.eat(")").then_some(())
    }

    /// What follows `class(`.
    fn call(&mut self, class: &str, depth: usize) -> Option<()> {
        let start = self.json.len();
        if depth > 1 && class == "datetime.datetime" {
            let arguments = self.rest;
            self.arguments(class, depth)?;
            if let Some(time) = date_time(&arguments[..arguments.len() - self.rest.len()]) {
                self.json.truncate(start);
                push_quoted(&mut self.json, &time);
            }
        } else if WRAPPERS.contains(&class) || class.starts_with("np.") {
            self.value(depth + 1)?;
            let end = self.json.len();
            self.eat(",");
            self.arguments(class, depth)?;
            self.json.truncate(end);
        } else {
            self.arguments(class, depth)?;
        }
        Some(())
    }

    fn arguments(&mut self, class: &str, depth: usize) -> Option<()> {
        self.json.push_str("{\"__class__\":");
        push_quoted(&mut self.json, class);
        self.members(")", '}', |this| this.argument(depth + 1))
    }

    fn argument(&mut self, depth: usize) -> Option<()> {
        let before = self.rest;
        let mut name = self.word();
        if !self.eat("=") {
            (name, self.rest) = ("", before);
        }
        push_quoted(&mut self.json, name);
        self.json.push(':');
        self.value(depth + 1)
    }

    /// `content='hi' id='1'`, as `str()` gives a Pydantic object.
    fn bare_fields(&mut self) -> Option<()> {
        let mut count = 0;
        while self.peek().is_some() {
            self.json.push(if count == 0 { '{' } else { ',' });
            let name = Some(self.word()).filter(|name| !name.is_empty() && self.eat("="))?;
            push_quoted(&mut self.json, name);
            self.json.push(':');
            self.value(2)?;
            count += 1;
        }
        (count > 1).then(|| self.json.push('}'))
    }

    /// An enum member, or an object with no printed form of its own.
    fn angled(&mut self, depth: usize) -> Option<()> {
        let (before, written) = (self.rest, self.json.len());
        if !self.word().is_empty() && self.eat(":") && self.value(depth).is_some() && self.eat(">")
        {
            return Some(());
        }
        self.json.truncate(written);
        let mut open = 1;
        let (inside, rest) = before.split_once(|c| {
            open += i32::from(c == '<') - i32::from(c == '>');
            open == 0 || c == '\n'
        })?;
        push_quoted(&mut self.json, inside);
        self.rest = rest;
        (open == 0).then_some(())
    }

    /// Node.js's `... 12 more items`, after what it cut short.
    fn elision(&mut self) -> Option<String> {
        (self.in_output && self.eat("..."))
            .then(|| format!("... {} {} {}", self.word(), self.word(), self.word()))
    }

    /// A string, or several that Node.js joined by `+`.
    fn string(&mut self) -> Option<()> {
        let mut text = String::new();
        loop {
            let mut characters = self.at_quote().then(|| self.rest.chars())?;
            let quote = characters.next()?;
            loop {
                match characters.next()? {
                    '\n' if self.in_output => return None,
                    '\\' => text.push(escape(&mut characters)?),
                    character if character == quote => break,
                    character => text.push(character),
                }
            }
            self.rest = characters.as_str();
            if !(self.in_output && self.eat("+")) {
                break;
            }
        }
        // The note stays, so that the cut shows in plain text and in JSON alike.
        text.extend(self.elision());
        push_quoted(&mut self.json, &text);
        Some(())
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

/// The text for the arguments of a `datetime`, unless its zone is neither UTC nor a fixed offset.
fn date_time(arguments: &str) -> Option<String> {
    let (numbers, zone) = arguments.split_once("tzinfo=").unwrap_or((arguments, ""));
    let mut numbers = numbers.split([',', ')']).map(|number| number.trim().parse::<u32>().ok());
    let [year, month, day, hour, minute, second, micro] =
        std::array::from_fn(|_| numbers.next().flatten().unwrap_or(0));
    let amount = |unit| zone.split_once(unit)?.1.split([',', ')']).next()?.parse::<i32>().ok();
    let offset = match (amount("days="), amount("seconds=")) {
        (None, None) if zone.is_empty() => String::new(),
        (None, None) if zone.contains("utc") || zone.contains("UTC") || zone.contains("(0)") => {
            "Z".into()
        }
        (None, None) => return None,
        (days, seconds) => {
            let minutes = i64::from(days.unwrap_or(0)) * 1440 + i64::from(seconds? / 60);
            let sign = if minutes < 0 { '-' } else { '+' };
            format!("{sign}{:02}:{:02}", minutes.abs() / 60, minutes.abs() % 60)
        }
    };
    Some(format!(
        "{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}.{micro:06}{offset}"
    ))
}

#[cfg(test)]
mod tests {
    use super::{prefix_to_json, to_json};

    #[test]
    fn reads_literals_objects_and_enums() {
        let printed = r#"[Message(role=<Role.USER: 'user'>, content="it's\x21", n=(1,), raw=None), {'a': True}]"#;
        let json = r#"[{"__class__":"Message","role":"user","content":"it's!","n":[1],"raw":null},{"a":true}]"#;
        assert_eq!(to_json(printed).as_deref(), Some(json));
        assert_eq!(to_json("content='hi' id=None").unwrap(), r#"{"content":"hi","id":null}"#);
    }

    #[test]
    fn an_object_in_angle_brackets_that_is_no_enum_member_is_a_string() {
        let json = r#"{"__class__":"Response","data":"dict: 19 keys","id":"r"}"#;
        assert_eq!(to_json("Response(data=<dict: 19 keys>, id='r')").unwrap(), json);
    }

    #[test]
    fn reads_what_numpy_and_pandas_put_in_a_cell() {
        let printed = "[{'a': array(['x', 'y'], dtype=object), 'n': np.int64(3)}\n {'b': nan}]";
        assert_eq!(to_json(printed).unwrap(), r#"[{"a":["x","y"],"n":3},{"b":null}]"#);
        let times = "[datetime.datetime(2025, 6, 2, 21, 7, tzinfo=datetime.timezone.utc), \
            datetime.datetime(2025, 6, 2, 0, 0, 1, 5, tzinfo=datetime.timezone(datetime.timedelta(days=-1, seconds=68400)))]";
        let json = r#"["2025-06-02T21:07:00.000000Z","2025-06-02T00:00:01.000005-05:00"]"#;
        assert_eq!(to_json(times).unwrap(), json);
    }

    #[test]
    fn what_node_cuts_short_or_colours_is_kept() {
        let text = "{ a: \x1b[32m'xy'\x1b[39m... 12 more characters, b: [ 1, ... 3 more items ], c: [Object] }\n";
        assert_eq!(
            prefix_to_json(text).unwrap().0,
            r#"{"a":"xy... 12 more characters","b":[1,"... 3 more items"],"c":"[Object]"}"#
        );
    }

    #[test]
    fn leaves_prose_alone() {
        for prose in ["Hello (world)", "[see above]", "(a) and (b)", "{name}", "role=admin now"] {
            assert_eq!(to_json(prose), None, "{prose}");
        }
    }
}
