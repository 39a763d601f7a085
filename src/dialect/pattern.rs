//! The patterns that tables have for names and texts.

/// Whether `text` is `pattern`, in which `*` stands for any text.
pub(super) fn matches(pattern: &str, text: &str) -> bool {
    // Most texts fail at one of their ends, and splitting the pattern costs far more than looking.
    let differ = |own: Option<u8>, other| own.is_some_and(|it| it != b'*' && Some(it) != other);
    if differ(pattern.bytes().next(), text.bytes().next())
        || differ(pattern.bytes().next_back(), text.bytes().next_back())
    {
        return false;
    }
    let mut pieces = pattern.split('*');
    let Some(rest) = pieces.next().and_then(|start| text.strip_prefix(start)) else { return false };
    let Some(end) = pieces.next_back() else { return rest.is_empty() };
    let rest = rest.strip_suffix(end);
    rest.and_then(|rest| pieces.try_fold(rest, |rest, piece| Some(rest.split_once(piece)?.1)))
        .is_some()
}
