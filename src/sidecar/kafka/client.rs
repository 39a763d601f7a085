//! The consumer and the producer.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use rdkafka::consumer::{BaseConsumer, CommitMode, Consumer, ConsumerContext, Rebalance};
use rdkafka::error::{KafkaError, KafkaResult};
use rdkafka::producer::FutureProducer;
use rdkafka::topic_partition_list::TopicPartitionListElem;
use rdkafka::{ClientConfig, ClientContext, Offset, TopicPartitionList};

use super::offsets::{Mark, Partition};
use crate::send::Signal;
use crate::sidecar::config::{Kafka, Output};
use crate::sidecar::health::Component;
use crate::sidecar::process::{Error, log};
use crate::sidecar::state::Sidecar;

/// Starts a commit's metadata, before [`Mark::replay`].
const METADATA_PREFIX: &str = "spanbridge-1:";
/// How many messages to go back without that metadata: some brokers drop it, and so does a reset.
const BLIND_REPLAY: i64 = 20_000;
const REQUEST_TIME: Duration = Duration::from_secs(10);

/// What the user's properties may replace.
const CONSUMER_DEFAULTS: &[(&str, &str)] = &[("auto.offset.reset", "earliest")];
const PRODUCER_DEFAULTS: &[(&str, &str)] = &[
    ("compression.type", "zstd"),
    // The broker's limit counts, and it applies after compression.
    ("message.max.bytes", "100000000"),
    // Well within `max.poll.interval.ms`, as the consumer waits meanwhile.
    ("message.timeout.ms", "30000"),
    // Where Java's client would put the key.
    ("partitioner", "murmur2_random"),
];
/// What the promises of [`offsets`](super::offsets) rest on. `range` gives one member the same
/// partitions of both topics, and takes all of them away at a rebalance.
const CONSUMER_FIXED: &[(&str, &str)] = &[
    ("enable.auto.commit", "false"),
    ("group.protocol", "classic"),
    ("partition.assignment.strategy", "range"),
];

pub(super) struct Context {
    sidecar: Arc<Sidecar>,
    rebalanced: AtomicBool,
}

impl ClientContext for Context {
    fn error(&self, _: KafkaError, reason: &str) {
        self.sidecar.health.report(Component::Output(Output::Kafka), reason);
    }
}

impl ConsumerContext for Context {
    fn post_rebalance(&self, _: &BaseConsumer<Self>, _: &Rebalance<'_>) {
        self.rebalanced.store(true, Ordering::Relaxed);
    }
}

pub(super) struct Clients {
    pub consumer: BaseConsumer<Context>,
    pub producer: FutureProducer<Context>,
    pub topics: Vec<(String, Signal)>,
}

impl Clients {
    pub fn connect(sidecar: &Arc<Sidecar>, config: &Kafka) -> Result<Self, Error> {
        if let Some((key, _)) =
            CONSUMER_FIXED.iter().find(|(key, _)| config.properties.contains_key(*key))
        {
            return Err(Error::Usage(format!("--kafka-property: {key} cannot be changed")));
        }
        let settings = |ours: &[&[(&str, &str)]]| {
            let mut settings = ClientConfig::new();
            settings.set("bootstrap.servers", &config.brokers).set("client.id", "spanbridge");
            settings
                .extend(ours.concat().into_iter().map(|(key, value)| (key.into(), value.into())));
            settings.extend(config.properties.clone());
            settings
        };
        let context = || Context { sidecar: sidecar.clone(), rebalanced: AtomicBool::new(false) };
        let mut topics = vec![(config.spans_topic.clone(), Signal::Traces)];
        topics.extend(config.logs_topic.clone().map(|topic| (topic, Signal::Logs)));
        let connect = || {
            let group = [("group.id", config.group.as_str())];
            let consumer: BaseConsumer<_> = settings(&[CONSUMER_DEFAULTS, CONSUMER_FIXED, &group])
                .create_with_context(context())?;
            consumer
                .subscribe(&topics.iter().map(|(topic, _)| topic.as_str()).collect::<Vec<_>>())?;
            Ok((consumer, settings(&[PRODUCER_DEFAULTS]).create_with_context(context())?))
        };
        let (consumer, producer) = connect().map_err(|error| match error {
            // Its own text would show the value, which may be a password.
            KafkaError::ClientConfig(_, why, ..) => {
                Error::Usage(format!("--kafka-property: {why}"))
            }
            error => Error::Usage(format!("--kafka: {error}")),
        })?;
        Ok(Self { consumer, producer, topics })
    }

    /// Whether partitions have come or gone since the last call.
    pub fn take_rebalance(&self) -> bool {
        self.consumer.context().rebalanced.swap(false, Ordering::Relaxed)
    }

    pub fn partition(&self, topic: &str, number: i32) -> Partition {
        (self.topics.iter().position(|(name, _)| name == topic).unwrap_or_default(), number)
    }

    /// Goes back to the `replay` of each partition that is now ours, and gives the marks.
    pub fn rewind(&self) -> KafkaResult<BTreeMap<Partition, Mark>> {
        let (assigned, mut marks) = (self.consumer.assignment()?, BTreeMap::new());
        if assigned.count() == 0 {
            return Ok(marks);
        }
        let mut starts = TopicPartitionList::new();
        for commit in self.consumer.committed_offsets(assigned, REQUEST_TIME)?.elements() {
            let (topic, number, mark) = (commit.topic(), commit.partition(), self.mark(&commit)?);
            // With no mark, `auto.offset.reset` decides.
            let start = mark.map_or(Offset::Stored, |mark| Offset::Offset(mark.replay));
            starts.add_partition_offset(topic, number, start)?;
            marks.insert(self.partition(topic, number), mark.unwrap_or_default());
        }
        self.consumer.assign(&starts)?;
        self.describe(&marks);
        Ok(marks)
    }

    fn mark(&self, commit: &TopicPartitionListElem) -> KafkaResult<Option<Mark>> {
        commit.error()?;
        let Offset::Offset(done) = commit.offset() else { return Ok(None) };
        let (oldest, end) =
            self.consumer.fetch_watermarks(commit.topic(), commit.partition(), REQUEST_TIME)?;
        let replay = commit.metadata().strip_prefix(METADATA_PREFIX).and_then(|it| it.parse().ok());
        let replay = replay.unwrap_or(done - BLIND_REPLAY).min(done).max(oldest);
        // An offset past the end is from before the topic was made anew.
        Ok((done <= end).then_some(Mark { replay, done }))
    }

    fn describe(&self, marks: &BTreeMap<Partition, Mark>) {
        let numbers =
            |topic| -> Vec<_> { marks.keys().filter(|it| it.0 == topic).map(|it| it.1).collect() };
        let (spans, logs) = (numbers(0), numbers(1));
        log(format_args!("reading Kafka partitions {spans:?} of spans and {logs:?} of logs"));
        if !logs.is_empty() && logs != spans {
            log("warning: logs will miss their spans unless both topics have as many partitions");
        }
    }

    pub fn commit(&self, marks: &BTreeMap<Partition, Mark>) -> KafkaResult<()> {
        let mut list = TopicPartitionList::new();
        for (&(topic, number), mark) in marks {
            let mut element = list.add_partition(&self.topics[topic].0, number);
            element.set_offset(Offset::Offset(mark.done))?;
            element.set_metadata(format!("{METADATA_PREFIX}{}", mark.replay));
        }
        self.consumer.commit(&list, CommitMode::Sync)
    }

    /// A paused consumer still polls, and so stays in its group.
    pub fn set_paused(&self, is_paused: bool) -> KafkaResult<()> {
        let assigned = self.consumer.assignment()?;
        if is_paused { self.consumer.pause(&assigned) } else { self.consumer.resume(&assigned) }
    }
}
