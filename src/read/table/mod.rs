//! CSV and Parquet, a few rows at a time.

pub(super) mod csv;
pub(super) mod parquet;
mod variant;

pub(super) use batches::Table;

mod batches;
