//! What reading found besides records, and which of it is an error.

use std::fmt;

/// Enough to act on. A file of a million bad lines must not cost a million messages.
pub(crate) const KEPT_NOTES: usize = 20;

pub(super) const AS_DOWNLOADED: &str =
    "a spreadsheet does that, so use the file as it was downloaded";
pub(super) const NOT_UTF8: &str = "bytes that are not UTF-8 were replaced; save the file as UTF-8";

/// A place in an input, after decompression.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Place {
    /// From 0.
    Line(u64),
    Byte(u64),
    /// Of a table that has no lines, from 0.
    Row(u64),
}

impl Place {
    /// This place, when the chunk that it was counted in follows `before`.
    pub fn after(self, before: &Findings) -> Self {
        match self {
            Self::Line(line) => Self::Line(before.lines + line),
            Self::Byte(byte) => Self::Byte(before.bytes + byte),
            Self::Row(_) => self,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Note {
    pub place: Place,
    /// Never quotes the input, which may hold secrets.
    pub cause: String,
}

/// The first few notes of one kind, and the number of all.
#[derive(Debug, Default)]
pub(crate) struct Notes {
    pub first: Vec<Note>,
    pub count: u64,
}

impl Notes {
    pub fn push(&mut self, place: Place, cause: impl fmt::Display) {
        self.count += 1;
        if self.first.len() < KEPT_NOTES {
            self.first.push(Note { place, cause: cause.to_string() });
        }
    }

    pub fn append(&mut self, other: Self) {
        self.count += other.count;
        self.first.extend(other.first);
        self.first.sort();
        self.first.truncate(KEPT_NOTES);
    }
}

/// Of one chunk, or of all the chunks of an input so far.
#[derive(Debug, Default)]
pub(crate) struct Findings {
    /// Line ends passed in text, and bytes passed in binary input.
    pub lines: u64,
    pub bytes: u64,
    /// Values in a known format.
    pub records: u64,
    pub metrics_documents: u64,
    /// Whether this is a program's own output, where other lines are to be expected.
    pub is_console: bool,
    /// Records that are damaged.
    pub errors: Notes,
    /// JSON in no known format.
    pub other_json: Notes,
    /// Lines of text before the first record, and after it.
    pub titles: Notes,
    pub other_text: Notes,
}

impl Findings {
    /// Adds the findings of the next chunk.
    pub fn append(&mut self, mut next: Self) {
        let lists =
            [&mut next.errors, &mut next.other_json, &mut next.titles, &mut next.other_text];
        for note in lists.into_iter().flat_map(|notes| &mut notes.first) {
            note.place = note.place.after(self);
        }
        self.errors.append(next.errors);
        self.other_json.append(next.other_json);
        self.text_notes().append(next.titles);
        self.other_text.append(next.other_text);
        self.lines += next.lines;
        self.bytes += next.bytes;
        self.records += next.records;
        self.metrics_documents += next.metrics_documents;
        self.is_console |= next.is_console;
    }

    /// How far reading got, if anywhere.
    pub fn end(&self) -> Option<Place> {
        match (self.lines, self.bytes) {
            (0, 0) => None,
            (lines, 0) => Some(Place::Line(lines)),
            (_, bytes) => Some(Place::Byte(bytes)),
        }
    }

    /// Where a line of text at this point is noted.
    pub fn text_notes(&mut self) -> &mut Notes {
        if self.records == 0 { &mut self.titles } else { &mut self.other_text }
    }

    /// The errors of a whole input, and how many of its other lines are harmless.
    pub fn verdict(mut self) -> (Notes, u64) {
        let mut ignored = self.titles.count;
        for notes in [self.other_json, self.other_text] {
            if self.is_console || self.records == 0 {
                ignored += notes.count;
            } else {
                self.errors.append(notes);
            }
        }
        (self.errors, ignored)
    }
}
