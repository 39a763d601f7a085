//! `spanbridge serve` beside rotel, which only decodes the same requests. Linux only.
//!
//! `benches/serve/run.sh` installs rotel and runs `cargo bench --bench serve -- ROTEL`.
//! `SPANBRIDGE_LOAD` may name a folder with your own `mixed100.pb`; see `load.rs`.

#[path = "../common/mod.rs"]
mod common;
mod load;
mod server;

use std::path::Path;
use std::time::{Duration, Instant};

use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use prost::Message;

use server::Server;

const ROUNDS: usize = 5;
const WAITING_TRACES: u64 = 100_000;

fn main() {
    let arguments: Vec<_> = std::env::args().skip(1).filter(|it| !it.starts_with("--")).collect();
    let [rotel] = &arguments[..] else { return eprintln!("run benches/serve/run.sh") };
    let load = load::requests();
    let requests: Vec<_> = load.iter().map(Vec::as_slice).collect();
    println!(
        "{} requests, {:.1} MB; medians of {ROUNDS} rounds",
        requests.len(),
        load.iter().map(Vec::len).sum::<usize>() as f64 / 1e6
    );
    speed(&requests, Path::new(rotel));
    scale(&requests);
}

fn median(mut times: Vec<Duration>) -> f64 {
    times.sort();
    times[times.len() / 2].as_secs_f64()
}

fn speed(requests: &[&[u8]], rotel: &Path) {
    // With a long settle time, receiving hides in the time that is taken off; with a short one it
    // competes with converting, and traces that are cut in two are converted twice.
    let settles = [500, 100].map(Duration::from_millis);
    let (mut baseline, mut acknowledged, mut written) = (vec![], vec![], [vec![], vec![]]);
    for _ in 0..ROUNDS {
        baseline.push(Server::rotel(rotel).send(requests));
        for (settle, written) in settles.iter().zip(&mut written) {
            let server = Server::spanbridge(*settle);
            let started = Instant::now();
            acknowledged.push(server.send(requests));
            server.wait_until_written();
            written.push(started.elapsed() - *settle);
        }
    }
    let baseline = median(baseline);
    let row =
        |name: &str, time: f64| println!("{name:<58} {time:>7.3} s {:>5.2}x", time / baseline);
    row("rotel: last request acknowledged", baseline);
    row("spanbridge: last request synced and acknowledged", median(acknowledged));
    for (settle, written) in settles.iter().zip(written) {
        row(
            &format!("spanbridge: last Trace synced to --out, less {settle:?} settle"),
            median(written),
        );
    }
}

/// The load again and again under new trace ids.
fn scale(requests: &[&[u8]]) {
    let send_copy = |server: &Server, copy: u8| {
        let renamed = |request: &&[u8]| {
            let mut request = ExportTraceServiceRequest::decode(*request).expect("a request");
            let scopes = request.resource_spans.iter_mut().flat_map(|it| &mut it.scope_spans);
            scopes.flat_map(|it| &mut it.spans).for_each(|span| span.trace_id[0] ^= copy);
            request.encode_to_vec()
        };
        server.send(&requests.iter().map(renamed).collect::<Vec<_>>());
    };

    let server = Server::spanbridge(Duration::from_secs(3600));
    for copy in (0..=u8::MAX).take_while(|_| server.metric("traces_waiting") < WAITING_TRACES) {
        send_copy(&server, copy);
    }
    let (waiting, on_disk) =
        (server.metric("traces_waiting"), server.metric("data_bytes") / 1_000_000);
    println!(
        "{waiting} traces waiting in {on_disk} MB on disk: peak memory {} MB",
        server.peak_megabytes()
    );
    drop(server);

    let server = Server::spanbridge(Duration::from_millis(500));
    for copy in (0..=u8::MAX).take_while(|_| server.metric("traces_written") < 10_000) {
        send_copy(&server, copy);
        server.wait_until_written();
    }
    let (written, on_disk) =
        (server.metric("traces_written"), server.metric("data_bytes") / 1_000_000);
    println!(
        "{written} Traces written in {on_disk} MB on disk: peak memory {} MB",
        server.peak_megabytes()
    );
    for (name, query) in [
        ("the first list", ""),
        ("a later list", ""),
        ("a text search", "text=lisbon77"),
        ("the first list of conversations", "group_by=conversation"),
    ] {
        let started = Instant::now();
        server.get(&format!("/api/traces?{query}"));
        println!("{name:<58} {:>7.3} s", started.elapsed().as_secs_f64());
    }
}
