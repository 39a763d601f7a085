//! The flags by which users say how their own telemetry is to be read.

use std::path::PathBuf;

use super::{Exit, Failure};
use crate::dialect::Mapping;
use crate::named::Named;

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
    /// A span that is one turn, whose input and output are the question and the answer; may be repeated
    #[arg(long, value_name = "NAME", env = "SPANBRIDGE_TURN")]
    turn: Vec<String>,
}

impl RoleArgs {
    pub fn names(&self) -> Named {
        let mut named = Named::default();
        (named.main, named.side_calls) = (self.main.clone(), self.side_call.clone());
        named.turns = self.turn.clone();
        named
    }
}
