//! CSV and Parquet, a few rows at a time.

pub(super) mod csv;
pub(super) mod parquet;

pub(super) use batches::Table;

mod batches;
