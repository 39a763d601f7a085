//! The flags by which users say how their own telemetry is to be read.

use std::path::PathBuf;

use super::{Exit, Failure};
use crate::assemble::RoleNames;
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

#[derive(clap::Args, Debug)]
pub(super) struct RoleArgs {
    /// An agent or span whose model calls are the conversation; may be repeated
    #[arg(long, value_name = "NAME", env = "SPANBRIDGE_MAIN")]
    main: Vec<String>,
    /// An agent or span whose model calls are beside the conversation; may be repeated
    #[arg(long, value_name = "NAME", env = "SPANBRIDGE_SIDE_CALL")]
    side_call: Vec<String>,
}

impl RoleArgs {
    pub fn names(&self) -> RoleNames {
        RoleNames { main: self.main.clone(), side_calls: self.side_call.clone() }
    }
}
