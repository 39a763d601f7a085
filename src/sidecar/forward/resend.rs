//! `spanbridge resend`: sending again the requests that were set aside.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use crate::send::{Client, Fault};
use crate::sidecar::config::Forward;
use crate::sidecar::machine::RealMachine;
use crate::sidecar::payload::Payload;
use crate::sidecar::process::Error;
use crate::sidecar::store::{Aside, SetAside};

#[derive(Default)]
pub(crate) struct Resent {
    pub delivered: usize,
    /// Requests that are still set aside.
    pub left: usize,
    /// Files of whole traces, which are not requests.
    pub others: usize,
}

/// Deletes each file once it is delivered. A sidecar may be using the directory.
pub(crate) fn resend(
    data: &Path,
    forward: &Forward,
    warn: impl Fn(String),
) -> Result<Resent, Error> {
    if !data.join("version").is_file() {
        return Err(Error::Failed(format!("{} is no data directory", data.display())));
    }
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let backend = runtime.block_on(async { super::client(&forward.target) })?;
    let (set_aside, mut resent) =
        (SetAside::beside(data, Arc::new(RealMachine)), Resent::default());
    let mut is_reachable = true;
    for file in set_aside.list()? {
        let Aside::Request { signal, is_json, .. } = file.aside else {
            resent.others += 1;
            continue;
        };
        if !forward.signals.contains(&signal) {
            continue;
        } else if !is_reachable {
            resent.left += 1;
            continue;
        }
        let outcome = match fs::read(&file.path) {
            Ok(body) => {
                let payload = Payload { signal, is_json, body: body.into() };
                runtime.block_on(deliver(&backend, forward, payload))
            }
            Err(error) => Err((error.to_string(), Fault::Refused)),
        };
        match outcome {
            Ok(rejected) => {
                if rejected > 0 {
                    warn(format!(
                        "{}: the server rejected {rejected} records",
                        file.path.display()
                    ));
                }
                set_aside.remove(&file)?;
                resent.delivered += 1;
            }
            Err((cause, fault)) => {
                warn(format!("{}: {cause}", file.path.display()));
                is_reachable = !matches!(fault, Fault::Passing | Fault::Busy);
                resent.left += 1;
            }
        }
    }
    Ok(resent)
}

/// Tells how many records the server rejected.
async fn deliver(
    backend: &Client,
    forward: &Forward,
    payload: Payload,
) -> Result<u64, (String, Fault)> {
    let unreadable =
        || ("it cannot be put in the encoding of --forward-protocol".into(), Fault::Refused);
    let mut parts =
        vec![payload.encoded_as(forward.sends_json(payload.is_json)).ok_or_else(unreadable)?];
    let mut rejected = 0;
    while let Some(part) = parts.pop() {
        let (client, patience) = (backend.encoded_as(part.is_json), forward.target.timeout);
        let error = match client
            .send_with_retries(part.signal, part.body.clone(), patience, |_, _| {})
            .await
        {
            Ok(receipt) => {
                rejected += receipt.rejected;
                continue;
            }
            Err(error) => error,
        };
        let instead = match (error.fault, part.records()) {
            (Fault::TooLarge, count @ 2..) => {
                [count / 2..count, 0..count / 2].into_iter().map(|half| part.slice(half)).collect()
            }
            (Fault::Unsupported | Fault::Refused, _) if part.is_json && forward.keep_json => {
                part.encoded_as(false).map(|protobuf| vec![protobuf])
            }
            _ => None,
        };
        parts.extend(instead.ok_or((error.message, error.fault))?);
    }
    Ok(rejected)
}
