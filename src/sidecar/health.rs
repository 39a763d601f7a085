//! What is wrong at the moment: for the log, for readiness and for pushing back.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use super::config::Output;
use super::process::{lock, log};
use crate::send::Signal;

const LOG_INTERVAL: Duration = Duration::from_secs(30);
/// For the parts that only new work tries again: none comes while we are not ready.
const PROBLEM_LASTS: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Component {
    Records,
    Converting,
    Traces,
    Output(Output),
    Space,
    Housekeeping,
    Listener,
    Erasing,
    /// Single requests that the backend refuses for good.
    SetAside,
    /// Single records or messages that nothing can be done with.
    Dropped,
}

impl Component {
    fn failure(self) -> &'static str {
        match self {
            Self::Records => "cannot store records",
            Self::Converting => "cannot read a waiting trace or set it aside",
            Self::Traces => "cannot store Traces",
            Self::Output(Output::Out) => "cannot write --out",
            Self::Space => "out of space",
            Self::Housekeeping => "cannot tidy the data directory",
            Self::Listener => "cannot accept connections",
            Self::Output(Output::Relay(Signal::Logs)) => "cannot forward logs for now",
            Self::Output(Output::Relay(Signal::Metrics)) => "cannot forward metrics for now",
            Self::Output(Output::Relay(_) | Output::Genai) => "cannot forward spans for now",
            Self::Erasing => "cannot remove what was erased, and will try again",
            Self::SetAside => {
                "cannot forward a request, and has set it aside for `spanbridge resend`"
            }
            Self::Dropped => "dropped",
            #[cfg(feature = "kafka")]
            Self::Output(Output::Kafka) => "Kafka",
        }
    }
}

#[derive(Default)]
pub(super) struct Health(Mutex<BTreeMap<Component, Problem>>);

struct Problem {
    /// `None` once it has passed.
    message: Option<String>,
    seen: Instant,
    logged: Instant,
}

impl Health {
    /// Notes how a part's latest attempt went.
    pub fn record<T>(&self, part: Component, result: &Result<T, impl Display>) {
        match result {
            Err(cause) => self.report(part, cause),
            Ok(_) => self.clear(part),
        }
    }

    pub fn clear(&self, part: Component) {
        if let Some(problem) = lock(&self.0).get_mut(&part) {
            problem.message = None;
        }
    }

    pub fn report(&self, part: Component, cause: impl Display) {
        let (message, seen) = (format!("{}: {cause}", part.failure()), Instant::now());
        let mut problems = lock(&self.0);
        let earlier = problems.get(&part).map(|problem| problem.logged);
        let logged = earlier.filter(|logged| logged.elapsed() < LOG_INTERVAL);
        let problem =
            Problem { message: Some(message.clone()), seen, logged: logged.unwrap_or(seen) };
        problems.insert(part, problem);
        drop(problems);
        if logged.is_none() {
            log(format_args!("warning: {message}"));
        }
    }

    /// The first of these parts' problems.
    pub fn problem(&self, parts: &[Component]) -> Option<String> {
        let problems = lock(&self.0);
        parts.iter().find_map(|part| {
            let problem = problems.get(part)?;
            let is_stale = matches!(part, Component::Records | Component::Converting)
                && problem.seen.elapsed() > PROBLEM_LASTS;
            problem.message.clone().filter(|_| !is_stale)
        })
    }
}
