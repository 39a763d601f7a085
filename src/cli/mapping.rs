//! The flag that names a user's own dialect.

use std::path::PathBuf;

use super::{Exit, Failure};
use crate::dialect::Mapping;

#[derive(clap::Args, Debug)]
pub(super) struct MappingArg {
    /// A TOML file that says what the keys, kinds and events of an in-house convention mean
    #[arg(long, value_name = "FILE", env = "SPANBRIDGE_MAPPING")]
    mapping: Option<PathBuf>,
}

impl MappingArg {
    pub fn load(&self) -> Result<Mapping, Failure> {
        let mapping = self.mapping.as_ref().map_or(Ok(Mapping::default()), Mapping::from_path);
        mapping.map_err(|error| Failure::new(Exit::Usage, error))
    }
}
