//! `spanbridge erase`.

use std::path::PathBuf;

use serde_json::Value;

use super::serve::token;
use super::{Exit, Failure, Outcome, say};
use crate::send::{self, Protocol};
use crate::sidecar::{self, Selection};

/// Remove traces, conversations or users from a sidecar for good
#[derive(clap::Args, Debug)]
#[command(after_help = "Example:\n  spanbridge erase --user u-1042 --url http://localhost:4318")]
pub(super) struct Args {
    /// A trace id; may be repeated
    #[arg(long, value_name = "ID")]
    trace: Vec<String>,
    /// A conversation or session id; may be repeated
    #[arg(long, value_name = "ID")]
    conversation: Vec<String>,
    /// A user id; may be repeated
    #[arg(long, value_name = "ID")]
    user: Vec<String>,
    /// The HTTP port of the running sidecar
    #[arg(long, value_name = "URL", required_unless_present = "data")]
    url: Option<String>,
    /// Or the data directory of a stopped one
    #[arg(long, value_name = "DIR", conflicts_with = "url")]
    data: Option<PathBuf>,
    /// The sidecar's token
    #[arg(long, env = "SPANBRIDGE_TOKEN", hide_env_values = true)]
    token: Option<String>,
    /// Trust these PEM certificates besides the system's
    #[arg(long, value_name = "FILE", requires = "url")]
    ca: Option<PathBuf>,
}

pub(super) fn run(args: Args) -> Outcome {
    let selection =
        Selection { traces: args.trace, conversations: args.conversation, users: args.user };
    if let Some(fault) = selection.fault() {
        return Err(Failure::new(Exit::Usage, fault));
    }
    let erased = match args.data {
        Some(directory) => sidecar::erase_offline(&directory, &selection)? as u64,
        None => {
            let usage = |error| Failure::new(Exit::Usage, error);
            let url = args.url.unwrap_or_default();
            let mut config = send::Config::new(&url, Protocol::HttpJson).map_err(usage)?;
            config.certificate = args.ca;
            if let Some(token) = token(args.token)? {
                let header = send::parse_header(&format!("authorization=Bearer {token}"));
                config.headers.extend([header.map_err(usage)?]);
            }
            ask(&send::http_client(&config).map_err(usage)?, &url, &selection).map_err(|cause| {
                Failure::new(Exit::Failed, format_args!("cannot erase: {cause}"))
            })?
        }
    };
    say(format_args!("traces erased: {erased}"));
    Ok(())
}

/// There is no time limit: the answer comes once every file has been written anew.
fn ask(
    client: &reqwest::Client,
    url: &str,
    selection: &Selection,
) -> Result<u64, Box<dyn std::error::Error>> {
    let request = client.post(format!("{}/api/erase", url.trim_end_matches('/')));
    let request =
        request.header("content-type", "application/json").body(serde_json::to_vec(selection)?);
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    runtime.block_on(async {
        let response = request.send().await.map_err(|error| send::SendError::transport(&error))?;
        let status = response.status();
        let answer: Value = serde_json::from_slice(&response.bytes().await?).unwrap_or_default();
        let reason = answer["message"].as_str().unwrap_or("this is no sidecar's answer");
        let erased = answer["erased"].as_u64().filter(|_| status.is_success());
        erased.ok_or_else(|| format!("HTTP status {status}: {reason}").into())
    })
}
