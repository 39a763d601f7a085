//! Adding up runs, and the figures that `stats --json` prints.

use std::collections::{BTreeMap, HashSet};

use serde::Serialize;

use crate::analysis::{Cost, Nesting, Prices, Summary, Tokens, events, percentile};
use crate::trace::{Event, EventKind, Trace};

#[derive(Default)]
pub(super) struct Stats {
    total: Tally,
    models: Tallies,
    agents: Tallies,
    tools: Tallies,
}

/// By name, which is empty where the Trace has none.
#[derive(Default)]
struct Tallies(BTreeMap<String, Tally>);

/// The runs of an agent, or the calls of a model or tool.
#[derive(Default)]
struct Tally {
    count: u64,
    failures: u64,
    seconds: Vec<f64>,
    /// What they used.
    usage: Summary,
}

impl Tally {
    fn record(&mut self, seconds: Option<f64>, failed: bool) {
        self.count += 1;
        self.failures += u64::from(failed);
        self.seconds.extend(seconds);
    }

    fn row(mut self, name: Option<String>) -> StatsRow {
        self.seconds.sort_by(f64::total_cmp);
        let percentile = |percent| percentile(&self.seconds, percent).unwrap_or_default();
        StatsRow {
            name,
            count: self.count,
            failures: self.failures,
            duration: self.seconds.iter().copied().reduce(|a, b| a + b),
            latency: self.seconds.last().map(|max| Latency {
                p50: percentile(50),
                p90: percentile(90),
                p95: percentile(95),
                p99: percentile(99),
                max: *max,
            }),
            model_calls: self.usage.model_calls,
            failed_model_calls: self.usage.failed_model_calls,
            tool_calls: self.usage.tool_calls,
            failed_tool_calls: self.usage.failed_tool_calls,
            tokens: self.usage.tokens,
            cost: self.usage.cost,
            unpriced_calls: self.usage.unpriced_calls,
        }
    }
}

impl Tallies {
    fn named(&mut self, name: &str) -> &mut Tally {
        self.0.entry(name.to_owned()).or_default()
    }

    /// The most frequent first.
    fn rows(self) -> Vec<StatsRow> {
        let row =
            |(name, tally): (String, Tally)| tally.row(Some(name).filter(|name| !name.is_empty()));
        let mut rows: Vec<_> = self.0.into_iter().map(row).collect();
        rows.sort_by_key(|row| std::cmp::Reverse(row.count));
        rows
    }
}

impl Stats {
    pub fn add(&mut self, trace: &Trace, prices: Option<&Prices>) {
        let summary = Summary::priced(trace, prices);
        let events = events::of(trace);
        let nesting = Nesting::of(&events);
        let main = trace.metadata.as_ref().and_then(|all| all.agent.as_deref()).unwrap_or_default();
        for tally in [&mut self.total, self.agents.named(main)] {
            tally.record(summary.duration, summary.error.is_some());
            if summary.tokens.input.or(summary.tokens.output).is_none() {
                // No call has usage, but the Trace may state its total.
                tally.usage.tokens += summary.tokens;
            }
        }
        let failed_agents: HashSet<_> = events.iter().filter_map(failed_agent).collect();
        // From the first call to the last of each agent that a handoff brought in.
        let mut handed_to: BTreeMap<&str, Vec<&Event>> = BTreeMap::new();
        for (at, event) in events::performed(trace, &events) {
            let owner = nesting.agent_name(at).unwrap_or(main);
            let (tally, failed) = match &event.kind {
                EventKind::ModelCall(call) => {
                    (self.models.named(&call.model), call.error.is_some())
                }
                EventKind::FunctionCall(call) => {
                    (self.tools.named(&call.function), events::call_failed(call))
                }
                EventKind::SpanBegin(_) if nesting.agent(at) == Some(at) => {
                    let failed =
                        event.meta("error").is_some() || failed_agents.contains(&event.span_id);
                    self.agents.named(owner).record(nesting.length(event), failed);
                    continue;
                }
                _ => continue,
            };
            tally.record(events::latency(event), failed);
            let agent = event.meta("agent").and_then(|name| name.as_str()).unwrap_or(owner);
            for tally in [tally, self.agents.named(agent), &mut self.total] {
                tally.usage.count(event, prices);
            }
            if agent != owner {
                handed_to.entry(agent).or_default().push(event);
            }
        }
        for (agent, calls) in handed_to {
            let times = calls.iter().map(|call| (call.timestamp.as_ref(), events::length(call)));
            self.agents.named(agent).record(events::extent(times), false);
        }
    }

    pub fn report(self) -> Report {
        Report {
            total: self.total.row(None),
            models: self.models.rows(),
            agents: self.agents.rows(),
            tools: self.tools.rows(),
        }
    }
}

/// The span of the sub-agent that a failed call ran.
fn failed_agent(event: &Event) -> Option<&Option<String>> {
    match &event.kind {
        EventKind::FunctionCall(call) if events::call_failed(call) => Some(&call.agent_span_id),
        _ => None,
    }
}

/// `docs/reading.md` describes the fields.
#[derive(Serialize)]
pub(super) struct Report {
    pub total: StatsRow,
    pub models: Vec<StatsRow>,
    pub agents: Vec<StatsRow>,
    pub tools: Vec<StatsRow>,
}

#[derive(Serialize)]
pub(super) struct StatsRow {
    pub name: Option<String>,
    pub count: u64,
    pub failures: u64,
    pub duration: Option<f64>,
    pub latency: Option<Latency>,
    pub model_calls: u64,
    pub failed_model_calls: u64,
    pub tool_calls: u64,
    pub failed_tool_calls: u64,
    pub tokens: Tokens,
    pub cost: Option<Cost>,
    pub unpriced_calls: u64,
}

#[derive(Clone, Copy, Serialize)]
pub(super) struct Latency {
    pub p50: f64,
    pub p90: f64,
    pub p95: f64,
    pub p99: f64,
    pub max: f64,
}
