//! The limits on input, as `spanbridge formats` lists them.

/// The largest line, table row, protobuf request or element of a document's lists of records.
pub(crate) const MAX_RECORD_BYTES: usize = 512 << 20;

/// Compressed input may grow to this many bytes, plus [`MAX_EXPANSION`] times its own size.
pub(crate) const FREE_EXPANSION_BYTES: u64 = 1 << 30;
pub(crate) const MAX_EXPANSION: u64 = 200;

/// A spreadsheet's own limit. In Parquet each leaf of a nested column counts.
pub(crate) const MAX_COLUMNS: usize = 16_384;

/// Of a column. Every row repeats the names, so a long one would multiply the work.
pub(super) const MAX_NAME_BYTES: usize = 200;

/// Small enough that a chunk and its parse stay in a core's cache.
pub(super) const CHUNK_BYTES: usize = 512 << 10;

/// Refuses input that has grown past the limit.
pub(super) fn check_expansion(consumed: u64, produced: u64) -> std::io::Result<()> {
    if produced <= FREE_EXPANSION_BYTES + MAX_EXPANSION * consumed {
        return Ok(());
    }
    Err(std::io::Error::other(format!(
        "it expands past the limit of {} GiB plus {MAX_EXPANSION} times its size; \
         if that is right, decompress it first",
        FREE_EXPANSION_BYTES >> 30
    )))
}

pub(super) fn record_too_large() -> String {
    format!("a record is larger than the limit of {} MiB", MAX_RECORD_BYTES >> 20)
}
