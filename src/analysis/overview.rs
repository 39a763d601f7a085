//! Many runs in sum: over time, by model and by tool. `docs/api.md` describes the fields.

use std::ops::Add;

use serde::Serialize;

use super::share::{Share, Shares};
use super::summary::percentile;
use super::usage::sum;
use super::{RunSummary, Tokens};

const MOST_PERIODS: i64 = 60;
const HOUR: i64 = 3600;
const DAY: i64 = 24 * HOUR;
/// In seconds. After the last come its multiples.
const PERIODS: [i64; 16] = [
    1,
    5,
    15,
    30,
    60,
    120,
    300,
    900,
    1800,
    HOUR,
    3 * HOUR,
    6 * HOUR,
    12 * HOUR,
    DAY,
    2 * DAY,
    7 * DAY,
];

#[derive(Serialize)]
pub(crate) struct Overview {
    total: Totals,
    period_seconds: i64,
    periods: Vec<Period>,
    models: Vec<Averaged>,
    tools: Vec<Averaged>,
}

#[derive(Serialize)]
struct Period {
    /// Seconds since 1970.
    start: i64,
    #[serde(flatten)]
    totals: Totals,
}

#[derive(Default, Serialize)]
struct Totals {
    runs: u64,
    runs_with_errors: u64,
    tokens: Tokens,
    cost: Option<f64>,
    cost_estimated: bool,
    unpriced_calls: u64,
    p50: Option<f64>,
    p95: Option<f64>,
}

#[derive(Serialize)]
struct Averaged {
    #[serde(flatten)]
    share: Share,
    mean_duration: Option<f64>,
}

impl Overview {
    pub fn of(runs: &[&RunSummary]) -> Self {
        let second = |run: &RunSummary| {
            Some(run.started_at.as_ref()?.unix_nanos().div_euclid(1_000_000_000) as i64)
        };
        let seconds = runs.iter().filter_map(|run| second(run));
        let (first, last) = (seconds.clone().min().unwrap_or(0), seconds.max().unwrap_or(-1));
        let count = |length: i64| last.div_euclid(length) - first.div_euclid(length) + 1;
        let longer = (1..).map(|times| (7 * DAY) << times);
        let length = PERIODS.into_iter().chain(longer).find(|it| count(*it) <= MOST_PERIODS);
        let length = length.unwrap_or(1);

        let mut members = vec![Vec::new(); count(length) as usize];
        let [mut models, mut tools] = [Shares::default(), Shares::default()];
        for &run in runs {
            if let Some(second) = second(run) {
                members[(second.div_euclid(length) - first.div_euclid(length)) as usize].push(run);
            }
            run.by_model.iter().chain(&unitemised(run)).for_each(|share| models.add(share));
            run.by_tool.iter().for_each(|share| tools.add(share));
        }
        let period = |(index, runs): (i64, Vec<_>)| Period {
            start: index * length,
            totals: Totals::of(&runs),
        };
        Self {
            total: Totals::of(runs),
            period_seconds: length,
            periods: (first.div_euclid(length)..).zip(members).map(period).collect(),
            models: averaged(models),
            tools: averaged(tools),
        }
    }
}

/// The model calls of a row that the first release stored, which has only their sum.
fn unitemised(run: &RunSummary) -> Option<Share> {
    (run.by_model.is_empty() && run.model_calls > 0).then(|| Share {
        name: if let [only] = &run.models[..] { only.clone() } else { "(several)".into() },
        calls: run.model_calls,
        tokens: run.tokens.total,
        cost: run.cost,
        unpriced_calls: run.unpriced_calls,
        ..Share::default()
    })
}

fn averaged(shares: Shares) -> Vec<Averaged> {
    let average = |share: Share| Averaged {
        mean_duration: (share.timed_calls > 0).then(|| share.duration / share.timed_calls as f64),
        share,
    };
    shares.into_list().into_iter().map(average).collect()
}

impl Totals {
    fn of(runs: &[&RunSummary]) -> Self {
        let mut seconds: Vec<_> = runs.iter().filter_map(|run| run.duration).collect();
        seconds.sort_by(f64::total_cmp);
        let [p50, p95] = [50, 95].map(|percent| percentile(&seconds, percent));
        let mut totals = Self { runs: runs.len() as u64, p50, p95, ..Self::default() };
        for run in runs {
            totals.runs_with_errors += u64::from(run.error.is_some());
            totals.tokens += run.tokens;
            totals.cost = sum(totals.cost, run.cost, f64::add);
            totals.cost_estimated |= run.cost_estimated;
            totals.unpriced_calls += run.unpriced_calls;
        }
        totals
    }
}
