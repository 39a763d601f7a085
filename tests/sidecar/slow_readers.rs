//! Clients that stop reading count against the memory of answers, and are cut off.

use std::any::Any;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tonic::Code;
use tonic_prost::ProstCodec;

use crate::client::v1;
use crate::process::{Sidecar, eventually};
use crate::telemetry::*;

/// With a large run 1 and a small run 2. Also tells how many answers with run 1 fill the budget.
async fn two_runs(flags: &[&str]) -> (Sidecar, usize) {
    let sidecar = Sidecar::start(flags).await;
    sidecar.send(&[large_run(1, 4 << 20), run(2)].concat()).await;
    sidecar.settled().await;
    let size = sidecar.get(&format!("/api/traces/{}", hex(1))).await.bytes().await.unwrap().len();
    (sidecar, (128 << 20) / size + 1)
}

async fn status(sidecar: &Sidecar, run: u64) -> u16 {
    sidecar.get(&format!("/api/traces/{}", hex(run))).await.status().as_u16()
}

/// A client that asks for run 1, and reads no more than the start of the answer.
async fn stall(sidecar: &Sidecar, way: &str) -> Box<dyn Any> {
    if way.starts_with('/') {
        let mut socket = TcpStream::connect(sidecar.http.replace("http://", "")).await.unwrap();
        let request = format!("GET {way} HTTP/1.1\r\nHost: localhost\r\n\r\n");
        socket.write_all(request.as_bytes()).await.unwrap();
        socket.read_u8().await.unwrap();
        return Box::new(socket);
    }
    let mut grpc = sidecar.channel().await;
    grpc.ready().await.unwrap();
    let trace_id = if way == "Get" { hex(1) } else { String::new() };
    // An empty request is also one to subscribe from the start.
    let request = tonic::Request::new(v1::GetRequest { trace_id, ..Default::default() });
    let path = format!("/spanbridge.v1.Traces/{way}").parse().unwrap();
    let answer = grpc.server_streaming(request, path, ProstCodec::<_, ()>::default()).await;
    assert!(answer.as_ref().err().is_none_or(|status| status.code() == Code::Unavailable));
    Box::new((grpc, answer))
}

fn ways() -> [String; 4] {
    [&format!("/api/traces/{}", hex(1)), "/api/download", "Get", "Subscribe"].map(String::from)
}

#[tokio::test]
async fn stalled_readers_fill_the_budget_of_large_answers_and_block_no_small_one() {
    let (sidecar, enough) = two_runs(&["--request-timeout", "1h"]).await;
    for way in ways() {
        let mut stalled = Vec::new();
        for _ in 0..enough + 1 {
            stalled.push(stall(&sidecar, &way).await);
        }
        eventually(&way, async || (status(&sidecar, 1).await == 503).then_some(())).await;
        assert_eq!(status(&sidecar, 2).await, 200, "{way}");
        drop(stalled);
        eventually(&way, async || (status(&sidecar, 1).await == 200).then_some(())).await;
    }
}

#[tokio::test]
async fn stalled_readers_are_cut_off_and_a_download_that_had_to_wait_for_them_is_whole() {
    let (sidecar, enough) = two_runs(&[]).await;
    let sidecar = sidecar.stop().await.start(&["--request-timeout", "5s"]).await;
    let mut stalled = Vec::new();
    for way in ways().iter().cycle().take(enough + 4) {
        stalled.push(stall(&sidecar, way).await);
    }
    assert_eq!(sidecar.get("/api/download").await.text().await.unwrap().lines().count(), 2);
    eventually("the cuts", async || {
        (sidecar.log().matches("cut off a client").count() >= enough).then_some(())
    })
    .await;
    eventually("room", async || (status(&sidecar, 1).await == 200).then_some(())).await;
}
