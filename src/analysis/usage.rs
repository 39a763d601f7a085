//! Tokens and dollars, and how they add up.

use std::ops::{Add, AddAssign};

use serde::{Deserialize, Serialize};

/// The sum of what is known.
pub(crate) fn sum<T>(a: Option<T>, b: Option<T>, add: fn(T, T) -> T) -> Option<T> {
    a.into_iter().chain(b).reduce(add)
}

/// Token counts. `None` means that no call reported the figure.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Tokens {
    /// Everything sent, cached or not.
    pub input: Option<u64>,
    /// Everything written, reasoning included.
    pub output: Option<u64>,
    /// Input and output.
    pub total: Option<u64>,
    /// The input that was read from a cache.
    pub cached: Option<u64>,
    /// The input that was written to a cache.
    pub cache_write: Option<u64>,
    /// The output that was reasoning.
    pub reasoning: Option<u64>,
}

impl AddAssign for Tokens {
    fn add_assign(&mut self, other: Self) {
        let add = |a, b| sum(a, b, u64::saturating_add);
        *self = Self {
            input: add(self.input, other.input),
            output: add(self.output, other.output),
            total: add(self.total, other.total),
            cached: add(self.cached, other.cached),
            cache_write: add(self.cache_write, other.cache_write),
            reasoning: add(self.reasoning, other.reasoning),
        };
    }
}

/// US dollars.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Cost {
    /// For input tokens, where every call gives the split.
    pub input: Option<f64>,
    /// For output tokens, likewise.
    pub output: Option<f64>,
    /// For everything.
    pub total: f64,
    /// Whether any of it comes from the built-in list prices, not from the telemetry or a given list.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub estimated: bool,
}

impl Cost {
    pub(super) const NOTHING: Self =
        Self { input: Some(0.0), output: Some(0.0), total: 0.0, estimated: false };
}

impl Add for Cost {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        let both = |a: Option<f64>, b: Option<f64>| Some(a? + b?);
        Self {
            input: both(self.input, other.input),
            output: both(self.output, other.output),
            total: self.total + other.total,
            estimated: self.estimated || other.estimated,
        }
    }
}
