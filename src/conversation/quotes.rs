//! Finding which of many texts another one quotes, in a time that does not depend on their number.

use foldhash::{HashMap, HashSet};
use xxhash_rust::xxh3::xxh3_64;

/// A few bytes of a text, by which it is looked up.
type Anchor = [u8; 4];

/// How many places of a text are tried for an anchor that few other texts have. Replies in JSON
/// all start alike, and so may every row of a prompt.
const TRIED_PLACES: usize = 16;

#[derive(Default)]
pub(super) struct Quotes {
    by_anchor: HashMap<Anchor, Vec<Anchored>>,
    keys: HashSet<u64>,
}

struct Anchored {
    /// Where in the text its anchor is.
    offset: usize,
    length: usize,
    /// Its first and last bytes, which save hashing what cannot be it.
    ends: [Anchor; 2],
    key: u64,
}

fn ends(bytes: &[u8]) -> Option<[Anchor; 2]> {
    Some([*bytes.first_chunk()?, *bytes.last_chunk()?])
}

impl Quotes {
    /// Adds a text that is only found where it is all there is, and returns its key.
    pub fn add_whole(&mut self, letters: &str) -> u64 {
        let key = xxh3_64(letters.as_bytes());
        self.keys.insert(key);
        key
    }

    /// Adds a text that is also found inside a longer one, and returns its key.
    pub fn add(&mut self, letters: &str) -> u64 {
        let (bytes, key) = (letters.as_bytes(), xxh3_64(letters.as_bytes()));
        let is_new = self.keys.insert(key);
        let places = (0..bytes.len()).step_by(bytes.len().div_ceil(TRIED_PLACES).max(1));
        let anchors = places.filter_map(|offset| Some((offset, *bytes[offset..].first_chunk()?)));
        let rarest = anchors.min_by_key(|(_, anchor)| self.by_anchor.get(anchor).map(Vec::len));
        if let Some(((offset, anchor), ends)) = rarest.zip(ends(bytes)).filter(|_| is_new) {
            let text = Anchored { offset, length: bytes.len(), ends, key };
            self.by_anchor.entry(anchor).or_default().push(text);
        }
        key
    }

    /// Each text in `letters`, with its key.
    pub fn find<'t>(&self, letters: &'t str) -> Vec<(&'t str, u64)> {
        let mut found = Vec::new();
        let windows = letters.as_bytes().windows(size_of::<Anchor>());
        for (at, window) in windows.enumerate().take_while(|_| !self.by_anchor.is_empty()) {
            for text in self.by_anchor.get(window).into_iter().flatten() {
                let start = at.checked_sub(text.offset);
                let piece = start.and_then(|start| letters.get(start..start + text.length));
                let is_text = |piece: &&str| {
                    ends(piece.as_bytes()) == Some(text.ends)
                        && xxh3_64(piece.as_bytes()) == text.key
                };
                found.extend(piece.filter(is_text).map(|piece| (piece, text.key)));
            }
        }
        let key = xxh3_64(letters.as_bytes());
        if !letters.is_empty() && self.keys.contains(&key) && !found.contains(&(letters, key)) {
            found.push((letters, key));
        }
        found
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn texts_that_start_alike_get_anchors_of_their_own() {
        let mut quotes = Quotes::default();
        let text = |number: u64| format!(r#"{{"name":"{:016x}"}}"#, xxh3_64(&number.to_le_bytes()));
        let keys = Vec::from_iter((0..1000).map(|number| quotes.add(&text(number))));
        assert!(quotes.by_anchor.values().all(|texts| texts.len() == 1));
        let prompt = format!("ж{}and{}", text(7), text(999));
        assert_eq!(quotes.find(&prompt), [(&*text(7), keys[7]), (&*text(999), keys[999])]);
    }

    #[test]
    fn a_whole_text_is_not_found_inside_another() {
        let mut quotes = Quotes::default();
        let key = quotes.add_whole("refund");
        assert_eq!(
            (quotes.find("refund"), quotes.find("myrefund")),
            (vec![("refund", key)], vec![])
        );
    }
}
