//! The flags of `spanbridge serve --kafka`.

use crate::cli::{Exit, Failure};
use crate::sidecar::config::Kafka;

#[derive(clap::Args, Debug)]
#[group(skip)]
#[command(next_help_heading = "Kafka")]
pub(super) struct Args {
    /// Read OTLP from these brokers instead of the ports, and produce Traces to them
    #[arg(long, env = "SPANBRIDGE_KAFKA", value_name = "BROKERS", conflicts_with_all = ["out", "forward"])]
    kafka: Option<String>,
    /// The consumer group
    #[arg(long, env = "SPANBRIDGE_KAFKA_GROUP", value_name = "NAME", default_value = "spanbridge")]
    kafka_group: String,
    /// The topic of spans
    #[arg(
        long,
        env = "SPANBRIDGE_KAFKA_SPANS",
        value_name = "TOPIC",
        default_value = "otlp_spans"
    )]
    kafka_spans: String,
    /// The topic of logs; empty for none
    #[arg(long, env = "SPANBRIDGE_KAFKA_LOGS", value_name = "TOPIC", default_value = "otlp_logs")]
    kafka_logs: String,
    /// The topic to produce Traces to
    #[arg(long, env = "SPANBRIDGE_KAFKA_TRACES", value_name = "TOPIC")]
    #[arg(default_value = "spanbridge_traces")]
    kafka_traces: String,
    /// A librdkafka property, such as for SASL or TLS; may be repeated
    #[arg(long, env = "SPANBRIDGE_KAFKA_PROPERTY", hide_env_values = true, value_name = "K=V")]
    #[arg(value_delimiter = '\n')]
    kafka_property: Vec<String>,
}

impl Args {
    pub fn config(self) -> Result<Option<Kafka>, Failure> {
        let Some(brokers) = self.kafka else { return Ok(None) };
        let usage = |message| Failure::new(Exit::Usage, message);
        if [&self.kafka_logs, &self.kafka_traces].contains(&&self.kafka_spans)
            || self.kafka_logs == self.kafka_traces
        {
            return Err(usage("the topics of spans, logs and Traces must differ"));
        }
        let lines = self.kafka_property.iter().filter(|line| !line.is_empty());
        let pairs =
            lines.map(|line| line.split_once('=').map(|(key, value)| (key.into(), value.into())));
        Ok(Some(Kafka {
            brokers,
            group: self.kafka_group,
            spans_topic: self.kafka_spans,
            logs_topic: Some(self.kafka_logs).filter(|topic| !topic.is_empty()),
            traces_topic: self.kafka_traces,
            properties: pairs
                .collect::<Option<_>>()
                .ok_or_else(|| usage("a --kafka-property must be K=V"))?,
        }))
    }
}
