//! Text into a [`Document`].

use super::{Document, Kind, Node, Spelling, closing_quote, name_bit, pair};

/// Deep enough for any real payload, and shallow enough for recursion on a small stack.
pub(crate) const MAX_DEPTH: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{cause}")]
pub(crate) struct Error {
    /// Bytes from the start of the text.
    pub offset: usize,
    pub cause: Cause,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Cause {
    #[error("the JSON is cut short")]
    CutShort,
    #[error("invalid JSON: expected {0}")]
    Expected(&'static str),
    #[error("the JSON is nested more than {MAX_DEPTH} levels deep")]
    TooDeep,
    #[error("the JSON is larger than 4 GiB")]
    TooLarge,
}

impl<'a> Document<'a> {
    /// Reads text that holds exactly one value.
    pub fn parse(text: &'a str) -> Result<Self, Error> {
        let (document, end) = Self::parse_prefix(text)?;
        document.ending_at(end)
    }

    /// Reads the first value, and tells where it ends.
    pub fn parse_prefix(text: &'a str) -> Result<(Self, usize), Error> {
        let (nodes, outcome) = read(text.as_bytes());
        outcome.map(|end| (Self { text, nodes }, end))
    }

    /// Like [`parse`](Self::parse), but keeps what precedes an early end; see [`super::Json::is_cut`].
    pub fn parse_cut(text: &'a str) -> Result<Self, Error> {
        match read(text.as_bytes()) {
            (nodes, Ok(end)) => Self { text, nodes }.ending_at(end),
            (nodes, Err(Error { cause: Cause::CutShort, .. })) if !nodes.is_empty() => {
                Ok(Self { text, nodes })
            }
            (_, Err(error)) => Err(error),
        }
    }

    fn ending_at(self, mut end: usize) -> Result<Self, Error> {
        match peek(self.text.as_bytes(), &mut end) {
            Ok(_) => Err(Error { offset: end, cause: Cause::Expected("nothing after the value") }),
            Err(_) => Ok(self),
        }
    }
}

/// The nodes as far as they could be read, and where the first value ends.
fn read(bytes: &[u8]) -> (Vec<Node>, Result<usize, Error>) {
    if u32::try_from(bytes.len()).is_err() {
        return (Vec::new(), Err(Error { offset: 0, cause: Cause::TooLarge }));
    }
    // The text may go on long after the first value, so the guess is capped.
    let nodes = Vec::with_capacity((bytes.len() / 8).clamp(4, 1 << 16));
    let mut parser = Parser { bytes, at: 0, nodes, open: 0, depth: 0 };
    let outcome = parser.value().map(|()| parser.at);
    if outcome.is_err() {
        parser.close_early();
    }
    (parser.nodes, outcome.map_err(|cause| Error { offset: parser.at, cause }))
}

/// The next byte that is not white space.
#[inline(always)]
fn peek(bytes: &[u8], at: &mut usize) -> Result<u8, Cause> {
    loop {
        match *bytes.get(*at).ok_or(Cause::CutShort)? {
            byte if byte > b' ' || !matches!(byte, b' ' | b'\n' | b'\r' | b'\t') => {
                return Ok(byte);
            }
            _ => *at += 1,
        }
    }
}

/// It does not recurse and all its steps are inlined, which keeps its fields in registers.
struct Parser<'a> {
    bytes: &'a [u8],
    at: usize,
    nodes: Vec<Node>,
    /// The innermost open container. Until it closes, its `size` names the one around it.
    open: usize,
    depth: usize,
}

impl Parser<'_> {
    #[inline(always)]
    fn peek(&mut self) -> Result<u8, Cause> {
        peek(self.bytes, &mut self.at)
    }

    #[inline(always)]
    fn push(&mut self, kind: Kind, start: usize, spelling: Spelling, names: u16) {
        let (start, end) = (start as u32, self.at as u32);
        self.nodes.push(Node { start, end, size: 1, kind, spelling, names });
    }

    #[inline(always)]
    fn value(&mut self) -> Result<(), Cause> {
        loop {
            let is_whole = match self.peek()? {
                b'"' => self.string().map(|()| true)?,
                b'{' if self.pair() => true,
                b'{' => self.open(Kind::Object, b'}')?,
                b'[' => self.open(Kind::Array, b']')?,
                _ => self.word().map(|()| true)?,
            };
            if is_whole && !self.go_on()? {
                return Ok(());
            }
            if self.nodes[self.open].kind == Kind::Object {
                self.key()?;
            }
        }
    }

    #[inline(always)]
    fn pair(&mut self) -> bool {
        let may_be = self.bytes[self.at..].starts_with(pair::START) && self.depth + 2 <= MAX_DEPTH;
        let end = may_be.then(|| pair::read(self.bytes, self.at, &mut self.nodes)).flatten();
        self.at = end.unwrap_or(self.at);
        end.is_some()
    }

    /// Tells whether the container is empty.
    #[inline(always)]
    fn open(&mut self, kind: Kind, close: u8) -> Result<bool, Cause> {
        if self.depth == MAX_DEPTH {
            return Err(Cause::TooDeep);
        }
        let (start, size) = (self.at as u32, self.open as u32);
        (self.at, self.open, self.depth) = (self.at + 1, self.nodes.len(), self.depth + 1);
        self.nodes.push(Node { start, end: 0, size, kind, spelling: Spelling::Plain, names: 0 });
        Ok(self.peek()? == close)
    }

    /// Closes what ends here, and tells whether another element or member follows.
    #[inline(always)]
    fn go_on(&mut self) -> Result<bool, Cause> {
        while self.depth > 0 {
            match self.peek()? {
                b',' => {
                    self.at += 1;
                    return Ok(true);
                }
                b'}' if self.nodes[self.open].kind == Kind::Object => self.at += 1,
                b']' if self.nodes[self.open].kind == Kind::Array => self.at += 1,
                _ => return Err(Cause::Expected("a comma or a closing bracket")),
            }
            self.close(Spelling::Plain);
        }
        Ok(false)
    }

    #[inline(always)]
    fn close(&mut self, spelling: Spelling) {
        let size = (self.nodes.len() - self.open) as u32;
        let node = &mut self.nodes[self.open];
        (self.open, self.depth) = (node.size as usize, self.depth - 1);
        (node.size, node.end, node.spelling) = (size, self.at as u32, spelling);
    }

    #[inline(always)]
    fn close_early(&mut self) {
        // Keys and values must stay paired when the text ends between them.
        self.nodes.pop_if(|last| last.kind == Kind::String && last.names != 0);
        while self.depth > 0 {
            self.close(Spelling::Cut);
        }
    }

    #[inline(always)]
    fn quoted(&mut self) -> Spelling {
        let (end, spelling) = match closing_quote(self.bytes, self.at + 1) {
            Some((quote, false)) => (quote + 1, Spelling::Plain),
            Some((quote, true)) => (quote + 1, Spelling::Escaped),
            None => (self.bytes.len(), Spelling::Cut),
        };
        self.at = end;
        spelling
    }

    #[inline(always)]
    fn string(&mut self) -> Result<(), Cause> {
        let (start, spelling) = (self.at, self.quoted());
        self.push(Kind::String, start, spelling, 0);
        if spelling == Spelling::Cut { Err(Cause::CutShort) } else { Ok(()) }
    }

    #[inline(always)]
    fn key(&mut self) -> Result<(), Cause> {
        if self.peek()? != b'"' {
            return Err(Cause::Expected("a key in double quotes"));
        }
        let (start, spelling) = (self.at, self.quoted());
        let names = match spelling {
            Spelling::Plain => name_bit(&self.bytes[start + 1..self.at - 1]),
            Spelling::Cut => return Err(Cause::CutShort),
            _ => u16::MAX,
        };
        self.nodes[self.open].names |= names;
        self.push(Kind::String, start, spelling, names);
        if self.peek()? != b':' {
            return Err(Cause::Expected("a colon"));
        }
        self.at += 1;
        Ok(())
    }

    #[inline(always)]
    fn word(&mut self) -> Result<(), Cause> {
        let start = self.at;
        match word(&self.bytes[start..]) {
            (Some(kind), length) => {
                self.at += length;
                self.push(kind, start, Spelling::Plain, 0);
                Ok(())
            }
            (None, length) if start + length == self.bytes.len() && self.depth > 0 => {
                self.at += length;
                Err(Cause::CutShort)
            }
            (None, _) => Err(Cause::Expected("a value")),
        }
    }
}

/// What the word at the start of `bytes` is, if it is a value, and its length.
fn word(bytes: &[u8]) -> (Option<Kind>, usize) {
    let in_word = |byte: &&u8| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'+' | b'.');
    let word = &bytes[..bytes.iter().take_while(in_word).count()];
    let kind = match word {
        b"null" => Some(Kind::Null),
        b"true" | b"false" => Some(Kind::Bool),
        b"NaN" | b"Infinity" | b"-Infinity" => Some(Kind::Number),
        _ => is_number(word).then_some(Kind::Number),
    };
    (kind, word.len())
}

fn is_number(word: &[u8]) -> bool {
    let unsigned = word.strip_prefix(b"-").unwrap_or(word);
    unsigned.first().is_some_and(u8::is_ascii_digit)
        && (unsigned.iter().all(u8::is_ascii_digit)
            || str::from_utf8(word).is_ok_and(|text| text.parse::<f64>().is_ok()))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn value(text: &str) -> serde_json::Value {
        Document::parse_cut(text).unwrap().root().to_value()
    }

    #[test]
    fn agrees_with_serde_json_on_valid_text() {
        let text =
            r#" {"a":[1,-2.5e3,true,null,{}],"k\u00e9y":"\"\\\/\n\ud83d\ude00 東京","":[[]]} "#;
        assert_eq!(value(text), serde_json::from_str::<serde_json::Value>(text).unwrap());
        assert!(Document::parse(text).unwrap().root().get("kéy").is_some());
    }

    #[test]
    fn any_run_of_escapes_reads_correctly_at_any_offset() {
        let mut random = fastrand::Rng::with_seed(3);
        for _ in 0..5000 {
            let alphabet = ['\\', '\\', '\\', '"', 'a', 'é', '\n', '\u{1}'];
            let texts = [(); 2].map(|()| {
                (0..random.usize(..90)).map(|_| alphabet[random.usize(..8)]).collect::<String>()
            });
            assert_eq!(value(&json!(texts).to_string()), json!(texts));
        }
    }

    #[test]
    fn reads_what_python_and_javascript_write() {
        let text =
            r#"[NaN,-Infinity,"\ud83d!","\uzzzz\q",340282366920938463463374607431768211455]"#;
        let big = u128::MAX.to_string();
        assert_eq!(value(text), json!(["NaN", "-Infinity", "\u{fffd}!", "\\uzzzz\\q", big]));
    }

    #[test]
    fn every_prefix_of_a_document_is_readable_and_marked_cut() {
        let text = r#"[{"a":"x\u00e9é\"y","b":[true,12,{"c":null}]},"z"]"#;
        for end in (1..text.len()).filter(|end| text.is_char_boundary(*end)) {
            assert_eq!(Document::parse(&text[..end]).unwrap_err().cause, Cause::CutShort);
            let document = Document::parse_cut(&text[..end]).unwrap();
            assert!(document.root().is_cut() && document.root().to_value().is_array());
        }
        assert_eq!(value(r#"[{"a":"hel\u00"#), json!([{"a": "hel"}]));
    }

    #[test]
    fn errors_say_where() {
        assert_eq!(Document::parse(r#"{"a" 1}"#).unwrap_err().offset, 5);
        assert_eq!(Document::parse(&"[".repeat(100_000)).unwrap_err().cause, Cause::TooDeep);
    }
}
