//! The order in which a span's keys are read. It depends only on the keys, and every span that one
//! line of code writes has the same ones.

use std::rc::Rc;

use super::field::{Field, Meaning};
use super::memo::Memo;
use super::{Tables, key};

#[derive(Clone, Copy)]
pub(super) struct Arranged {
    /// Its position among the keys as they were given.
    pub from: usize,
    pub meaning: Option<Meaning>,
}

pub(super) struct Arrangement {
    /// Keys without a meaning first; then by field, by rank and by key.
    pub keys: Vec<Arranged>,
    /// Where the keys of each field start, and then where the last one's end.
    pub starts: [usize; Field::COUNT + 1],
    /// Positions in `keys`, in the order of the keys' bytes.
    pub alphabetical: Vec<usize>,
    /// Each key that was left out as a copy, and the one that stayed.
    pub copies: Vec<[Arranged; 2]>,
    /// Whether a key is still there twice.
    pub has_repeats: bool,
    /// The [`ending_bit`] of every key.
    pub endings: u64,
}

/// One of 64 bits, by the last two bytes of a key.
pub(super) fn ending_bit(key: &str) -> u64 {
    let ending = key.as_bytes().last_chunk();
    ending.map_or(u64::MAX, |[a, b]| 1 << ((7 * u32::from(*a) + u32::from(*b)) % 64))
}

impl Arrangement {
    /// By what the tables say of each key. Of equal keys the first stays.
    pub fn by_tables<'k>(
        keys: impl Iterator<Item = &'k str> + Clone,
        tables: &'static Tables,
    ) -> Rc<Self> {
        thread_local!(static KNOWN: Memo<Rc<Arrangement>> = Memo::new());
        let mut all = Vec::with_capacity(1024);
        all.extend(std::ptr::from_ref(tables).addr().to_le_bytes());
        for key in keys.clone() {
            all.extend_from_slice(key.as_bytes());
            // No text has this byte.
            all.push(0xff);
        }
        Memo::recall(&KNOWN, &all, || {
            Self::of(&Vec::from_iter(keys.map(|it| (it, key::meaning(it, tables)))), |_| true)
        })
    }

    /// `is_copy` is asked about a key and the one before it, where those and their meanings are equal.
    pub fn of(
        given: &[(&str, Option<Meaning>)],
        is_copy: impl Fn([Arranged; 2]) -> bool,
    ) -> Rc<Self> {
        let numbered = given.iter().enumerate();
        let mut keys = Vec::from_iter(numbered.map(|(from, it)| Arranged { from, meaning: it.1 }));
        keys.sort_by_key(|it| (it.meaning.map(|it| (it.field as u8, it.rank)), given[it.from].0));
        let mut copies = Vec::new();
        keys.dedup_by(|later, first| {
            let is_dropped = given[later.from] == given[first.from] && is_copy([*later, *first]);
            copies.extend(is_dropped.then_some([*later, *first]));
            is_dropped
        });
        let mut starts = [0; Field::COUNT + 1];
        for Arranged { meaning, .. } in &keys {
            starts[meaning.map_or(0, |meaning| meaning.field as usize + 1)] += 1;
        }
        (1..starts.len()).for_each(|at| starts[at] += starts[at - 1]);
        let key_at = |at: &usize| given[keys[*at].from].0;
        let mut alphabetical = Vec::from_iter(0..keys.len());
        alphabetical.sort_by_key(key_at);
        let has_repeats = alphabetical.windows(2).any(|two| key_at(&two[0]) == key_at(&two[1]));
        let endings = given.iter().fold(0, |bits, (key, _)| bits | ending_bit(key));
        Rc::new(Self { keys, starts, alphabetical, copies, has_repeats, endings })
    }
}
