//! Text into a [`Document`].

use super::{Document, Kind, Node, closing_quote};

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
        let mut parser = Parser::new(text)?;
        parser.value(0)?;
        parser.end()?;
        Ok(Self { text, nodes: parser.nodes })
    }

    /// Reads the first value, and tells where it ends.
    pub fn parse_prefix(text: &'a str) -> Result<(Self, usize), Error> {
        let mut parser = Parser::new(text)?;
        parser.value(0)?;
        Ok((Self { text, nodes: parser.nodes }, parser.at))
    }

    /// Like [`parse`](Self::parse), but keeps what precedes an early end; see [`super::Json::is_cut`].
    pub fn parse_cut(text: &'a str) -> Result<Self, Error> {
        let mut parser = Parser::new(text)?;
        match parser.value(0) {
            Ok(()) => parser.end()?,
            Err(error) if error.cause == Cause::CutShort && !parser.nodes.is_empty() => {}
            Err(error) => return Err(error),
        }
        Ok(Self { text, nodes: parser.nodes })
    }
}

struct Parser<'a> {
    bytes: &'a [u8],
    at: usize,
    nodes: Vec<Node>,
}

impl<'a> Parser<'a> {
    fn new(text: &'a str) -> Result<Self, Error> {
        if u32::try_from(text.len()).is_err() {
            return Err(Error { offset: 0, cause: Cause::TooLarge });
        }
        // The text may go on long after the first value, so the guess is capped.
        let nodes = Vec::with_capacity((text.len() / 8).clamp(4, 1 << 16));
        Ok(Self { bytes: text.as_bytes(), at: 0, nodes })
    }

    fn fail<T>(&self, cause: Cause) -> Result<T, Error> {
        Err(Error { offset: self.at, cause })
    }

    /// The next byte that is not white space.
    #[inline(always)]
    fn peek(&mut self) -> Result<u8, Error> {
        loop {
            match self.bytes.get(self.at) {
                Some(b' ' | b'\n' | b'\r' | b'\t') => self.at += 1,
                Some(&byte) => return Ok(byte),
                None => return self.fail(Cause::CutShort),
            }
        }
    }

    fn end(&mut self) -> Result<(), Error> {
        match self.peek() {
            Ok(_) => self.fail(Cause::Expected("nothing after the value")),
            Err(_) => Ok(()),
        }
    }

    #[inline(always)]
    fn push(&mut self, kind: Kind, start: usize, escaped: bool, cut: bool) {
        let (start, end) = (start as u32, self.at as u32);
        self.nodes.push(Node { start, end, size: 1, kind, escaped, cut });
    }

    #[inline(always)]
    fn value(&mut self, depth: usize) -> Result<(), Error> {
        match self.peek()? {
            b'"' => self.string(),
            b'{' => self.container(Kind::Object, b'}', depth),
            b'[' => self.container(Kind::Array, b']', depth),
            _ => self.word(),
        }
    }

    #[inline(always)]
    fn string(&mut self) -> Result<(), Error> {
        let start = self.at;
        if let Some((quote, escaped)) = closing_quote(self.bytes, start + 1) {
            self.at = quote + 1;
            self.push(Kind::String, start, escaped, false);
            return Ok(());
        }
        self.at = self.bytes.len();
        self.push(Kind::String, start, true, true);
        self.fail(Cause::CutShort)
    }

    fn word(&mut self) -> Result<(), Error> {
        let start = self.at;
        let rest = &self.bytes[start..];
        let in_word =
            |byte: &&u8| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'+' | b'.');
        let word = &rest[..rest.iter().take_while(in_word).count()];
        let kind = match word {
            b"null" => Kind::Null,
            b"true" | b"false" => Kind::Bool,
            b"NaN" | b"Infinity" | b"-Infinity" => Kind::Number,
            _ if is_number(word) => Kind::Number,
            _ if word.len() == rest.len() && !self.nodes.is_empty() => {
                self.at = self.bytes.len();
                return self.fail(Cause::CutShort);
            }
            _ => return self.fail(Cause::Expected("a value")),
        };
        self.at += word.len();
        self.push(kind, start, false, false);
        Ok(())
    }

    fn container(&mut self, kind: Kind, close: u8, depth: usize) -> Result<(), Error> {
        if depth == MAX_DEPTH {
            return self.fail(Cause::TooDeep);
        }
        let index = self.nodes.len();
        self.push(kind, self.at, false, false);
        self.at += 1;
        let outcome = self.members(close, depth + 1);
        let size = (self.nodes.len() - index) as u32;
        let node = &mut self.nodes[index];
        (node.size, node.end, node.cut) = (size, self.at as u32, outcome.is_err());
        outcome
    }

    #[inline(always)]
    fn members(&mut self, close: u8, depth: usize) -> Result<(), Error> {
        if self.peek()? != close {
            loop {
                if close == b'}' {
                    self.member(depth)?
                } else {
                    self.value(depth)?
                }
                match self.peek()? {
                    b',' => self.at += 1,
                    byte if byte == close => break,
                    _ => return self.fail(Cause::Expected("a comma or a closing bracket")),
                }
            }
        }
        self.at += 1;
        Ok(())
    }

    #[inline(always)]
    fn member(&mut self, depth: usize) -> Result<(), Error> {
        let key = self.nodes.len();
        let mut outcome = self.key();
        if outcome.is_ok() {
            outcome = self.value(depth);
        }
        // Keys and values must stay paired when the text ends between them.
        if outcome.is_err() && self.nodes.len() == key + 1 {
            self.nodes.pop();
        }
        outcome
    }

    #[inline(always)]
    fn key(&mut self) -> Result<(), Error> {
        if self.peek()? != b'"' {
            return self.fail(Cause::Expected("a key in double quotes"));
        }
        self.string()?;
        if self.peek()? != b':' {
            return self.fail(Cause::Expected("a colon"));
        }
        self.at += 1;
        Ok(())
    }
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
