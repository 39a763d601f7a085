//! Looking a text up among the starts that tables list.

/// Rows by their first byte, so that a text is compared with only a few.
pub(super) struct Starts<T>(Vec<Vec<(&'static str, T)>>);

impl<T: Copy> Starts<T> {
    pub fn new() -> Self {
        Self(vec![Vec::new(); 256])
    }

    pub fn add(&mut self, start: &'static str, value: T) {
        let may_fit =
            |(byte, _): &(usize, _)| start.bytes().next().is_none_or(|it| usize::from(it) == *byte);
        self.0
            .iter_mut()
            .enumerate()
            .filter(may_fit)
            .for_each(|(_, rows)| rows.push((start, value)));
    }

    /// For each row that `text` starts with, in the order added: the rest of the text, and the value.
    #[inline]
    pub fn of<'t>(&self, text: &'t str) -> impl Iterator<Item = (&'t str, T)> {
        let rows = &self.0[usize::from(text.bytes().next().unwrap_or(0))];
        rows.iter().filter_map(move |(start, value)| {
            // One more byte spares most calls to `memcmp`.
            let last = start.len().saturating_sub(2);
            let may_fit =
                start.as_bytes().get(last).is_none_or(|it| text.as_bytes().get(last) == Some(it));
            may_fit.then(|| Some((text.strip_prefix(start)?, *value)))?
        })
    }
}
