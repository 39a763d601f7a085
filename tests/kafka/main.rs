//! `spanbridge serve --kafka` against a real broker, which `.ci/checks/sidecar-kafka.sh` starts and
//! names in `SPANBRIDGE_TEST_BROKER`.
#![cfg(all(feature = "cli", feature = "kafka", unix))]

#[allow(dead_code)]
#[path = "../sidecar/process.rs"]
mod process;
#[allow(dead_code)]
#[path = "../sidecar/telemetry.rs"]
mod telemetry;

use std::time::Duration;

use opentelemetry_proto::tonic::logs::v1::LogRecord;
use prost::Message as _;
use rdkafka::admin::{AdminClient, AdminOptions, NewTopic, TopicReplication};
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::producer::{FutureProducer, FutureRecord};
use rdkafka::{ClientConfig, Message, Offset, TopicPartitionList};
use serde_json::{Value, json};

use process::{Home, PATIENCE, Sidecar, eventually, latest};
use telemetry::*;

const PARTITIONS: i32 = 4;

/// Three new topics and a new group.
struct Cluster {
    broker: String,
    name: String,
    producer: FutureProducer,
    reader: BaseConsumer,
    produced: Vec<Value>,
}

impl Cluster {
    async fn new() -> Self {
        let broker = std::env::var("SPANBRIDGE_TEST_BROKER").expect("SPANBRIDGE_TEST_BROKER");
        let name = format!("test{}", fastrand::u32(..));
        let mut config = ClientConfig::new();
        config.set("bootstrap.servers", &broker);
        let admin: AdminClient<_> = config.create().unwrap();
        for kind in ["spans", "logs", "traces"] {
            let topic = format!("{name}_{kind}");
            let topic = NewTopic::new(&topic, PARTITIONS, TopicReplication::Fixed(1));
            admin.create_topics([&topic], &AdminOptions::new()).await.unwrap().remove(0).unwrap();
        }
        let producer = config.create().unwrap();
        // It names the group only to look at its offsets, and never joins it.
        let reader: BaseConsumer =
            config.set("group.id", &name).set("enable.auto.commit", "false").create().unwrap();
        let mut partitions = partitions(&format!("{name}_traces"));
        partitions.set_all_offsets(Offset::Offset(0)).unwrap();
        reader.assign(&partitions).unwrap();
        Self { broker, name, producer, reader, produced: Vec::new() }
    }

    async fn start(&self, idle: &str) -> Sidecar {
        let (broker, name) = (&self.broker, &self.name);
        let flags = format!(
            "--kafka {broker} --kafka-group {name} --kafka-spans {name}_spans \
             --kafka-logs {name}_logs --kafka-traces {name}_traces --settle 200ms --idle {idle} \
             --kafka-property session.timeout.ms=6000 --kafka-property heartbeat.interval.ms=500"
        );
        Home::new().start(&flags.split_whitespace().collect::<Vec<_>>()).await
    }

    /// As the Collector does: one trace a message, in the same partition of either topic.
    async fn send(&self, kind: &str, run: u64, payload: Vec<u8>) {
        let (topic, key) = (format!("{}_{kind}", self.name), hex(run));
        let record =
            FutureRecord::to(&topic).key(&key).payload(&payload).partition(run as i32 % PARTITIONS);
        self.producer.send(record, PATIENCE).await.unwrap();
    }

    async fn send_span(&self, run: u64, span: Span) {
        self.send("spans", run, traces(&[span]).encode_to_vec()).await;
    }

    /// All the Traces that have been produced so far.
    fn read(&mut self) -> &[Value] {
        while let Some(message) = self.reader.poll(Duration::from_millis(1)) {
            let Ok(message) = message else { continue };
            let trace: Value = serde_json::from_slice(message.payload().unwrap()).unwrap();
            assert_eq!(message.key(), trace["metadata"]["trace_id"].as_str().map(str::as_bytes));
            self.produced.push(trace);
        }
        &self.produced
    }

    async fn has(&mut self, traces: usize) -> Vec<Value> {
        let has =
            async || Some(self.read().to_vec()).filter(|it| latest(it.clone()).len() >= traces);
        eventually("Traces in the topic", has).await
    }

    /// The sum of the group's offsets in the topic of spans.
    fn committed(&self) -> i64 {
        let list =
            self.reader.committed_offsets(partitions(&format!("{}_spans", self.name)), PATIENCE);
        list.unwrap().elements().iter().map(|it| it.offset().to_raw().unwrap().max(0)).sum()
    }
}

fn partitions(topic: &str) -> TopicPartitionList {
    let mut list = TopicPartitionList::new();
    list.add_partition_range(topic, 0, PARTITIONS - 1);
    list
}

async fn owns(sidecar: &Sidecar, partitions: usize) {
    eventually("partitions", async || {
        let log = sidecar.log();
        let list = log.rsplit_once("partitions [")?.1.split_once(']')?.0;
        (list.split(',').count() == partitions).then_some(())
    })
    .await;
}

#[tokio::test]
#[ignore = "needs a broker"]
async fn two_instances_one_killed_under_load_give_every_trace_whole() {
    const RUNS: u64 = 200;
    /// A run's five spans are this many steps apart, so that dozens of runs are always open.
    const STRIDE: u64 = 9;
    let mut cluster = Cluster::new().await;
    let (mut doomed, survivor) = (Some(cluster.start("1h").await), cluster.start("1h").await);
    owns(doomed.as_ref().unwrap(), 2).await;
    owns(&survivor, 2).await;

    for step in 1..=RUNS + 4 * STRIDE {
        for (place, id) in (0..).zip([2, 3, 4, 5, 1]) {
            if let Some(run @ 1..=RUNS) = step.checked_sub(place * STRIDE) {
                cluster.send_span(run, if id == 1 { root(run) } else { tool(run, id) }).await;
            }
        }
        if step == RUNS / 2 {
            cluster.has((RUNS / 2 - 4 * STRIDE) as usize).await;
            eventually("a commit", async || (cluster.committed() > 200).then_some(())).await;
        } else if step == RUNS / 2 + 20 {
            doomed.take().unwrap().kill();
        }
    }
    let produced = cluster.has(RUNS as usize).await;
    for trace in &produced {
        assert_eq!(tools(trace), ["tool-2", "tool-3", "tool-4", "tool-5"]);
        assert_eq!(trace["metadata"]["agent"], "planner");
    }
    assert!(latest(produced).into_keys().eq((1..=RUNS).map(hex)));
    survivor.stop().await;
}

#[tokio::test]
#[ignore = "needs a broker"]
async fn a_successor_finishes_what_was_open_and_repeats_nothing_that_was_done() {
    let mut cluster = Cluster::new().await;
    let first = cluster.start("1h").await;
    // Runs 4, 8 and 12 share a partition.
    for (run, span) in [(4, tool(4, 2)), (4, root(4)), (8, tool(8, 2)), (12, tool(12, 2))] {
        cluster.send_span(run, span).await;
    }
    cluster.has(1).await;
    first.stop().await;
    assert_eq!(cluster.committed(), 2);

    let _second = cluster.start("1h").await;
    cluster.send_span(8, root(8)).await;
    cluster.has(2).await;
    cluster.send_span(12, root(12)).await;
    let produced = cluster.has(3).await;
    assert_eq!(produced.len(), 3);
    assert!(produced.iter().all(|trace| tools(trace) == ["tool-2"]));
}

#[tokio::test]
#[ignore = "needs a broker"]
async fn json_and_logs_are_read_a_bad_message_is_passed_over_and_offsets_reach_the_end() {
    let mut cluster = Cluster::new().await;
    let span = json!({
        "traceId": hex(1), "spanId": "0000000000000001", "name": "chat", "endTimeUnixNano": "9",
        "attributes": [{"key": "gen_ai.operation.name", "value": {"stringValue": "chat"}}],
    });
    let request = json!({"resourceSpans": [{"scopeSpans": [{"spans": [span]}]}]});
    let Span { trace_id, span_id, .. } = root(1);
    let (event_name, body) = ("gen_ai.user.message".into(), text(r#"{"content": "From a log"}"#));
    let log = LogRecord { trace_id, span_id, event_name, body, ..LogRecord::default() };
    cluster.send("spans", 1, b"\x0a\x7f".into()).await;
    cluster.send("spans", 1, request.to_string().into()).await;
    cluster.send("logs", 1, logs(&[log]).encode_to_vec()).await;

    let sidecar = cluster.start("1s").await;
    sidecar.logs("at offset 0: the protobuf is cut short").await;
    eventually("the span and the log in one Trace", async || {
        let trace = cluster.read().last()?.to_string();
        (trace.contains("From a log") && trace.contains(r#""name":"chat""#)).then_some(())
    })
    .await;
    eventually("the commit", async || (cluster.committed() == 2).then_some(())).await;
}

#[test]
fn a_wrong_property_is_refused_without_showing_its_value() {
    for property in ["sasl.pasword=hunter2", "enable.auto.commit=true", "hunter2"] {
        let flags = ["--kafka", "127.0.0.1:0", "--kafka-property", property];
        let output = Home::new().command(&flags).output().unwrap();
        assert_eq!(output.status.code(), Some(2));
        assert!(!String::from_utf8_lossy(&output.stderr).contains("hunter2"));
    }
}

#[tokio::test]
#[ignore = "needs a broker"]
async fn logs_without_a_trace_id_are_produced_as_their_trace() {
    let mut cluster = Cluster::new().await;
    let _sidecar = cluster.start("1s").await;
    let log = |name: &str| LogRecord {
        event_name: name.into(),
        time_unix_nano: root(1).start_time_unix_nano,
        body: text("Hello"),
        ..LogRecord::default()
    };
    let records = logs(&["gen_ai.user.message", "gen_ai.choice"].map(log));
    cluster.send("logs", 1, records.encode_to_vec()).await;
    assert!(cluster.has(1).await[0].to_string().contains("Hello"));
}

#[tokio::test]
#[ignore = "needs a broker"]
async fn retention_deletes_no_trace_before_it_is_produced() {
    let mut cluster = Cluster::new().await;
    for id in 1..=40 {
        cluster.send("spans", id, traces(&large_run(id, 20_000)).encode_to_vec()).await;
    }
    let _sidecar = cluster.start("1h --retain-age 1ms --retain-size 200kB").await;
    assert!(latest(cluster.has(40).await).into_keys().eq((1..=40).map(hex)));
}

#[tokio::test]
#[ignore = "needs a broker"]
async fn a_late_plain_root_has_its_revision_produced() {
    let mut cluster = Cluster::new().await;
    let _sidecar = cluster.start("1s").await;
    cluster.send_span(1, tool(1, 2)).await;
    cluster.has(1).await;
    // Well past `--idle`, after which the offsets have forgotten the trace.
    tokio::time::sleep(Duration::from_secs(4)).await;
    cluster.send_span(1, span(1, 1, "POST /ask", &[])).await;
    let has_root = async || cluster.read().last()?.to_string().contains("POST /ask").then_some(());
    eventually("the second revision", has_root).await;
}
