//! The value of feedback or a signal.

use super::fields::Fields;

/// A number, a label or both. It converts from numbers, `bool` and text.
#[derive(Clone, Debug, Default, PartialEq)]
#[must_use]
pub struct Score {
    value: Option<f64>,
    label: Option<String>,
    explanation: Option<String>,
}

impl Score {
    /// Sets the label.
    pub fn with_label(mut self, label: impl Into<String>) -> Self {
        self.label = Some(label.into());
        self
    }

    /// Says why.
    pub fn with_explanation(mut self, explanation: impl Into<String>) -> Self {
        self.explanation = Some(explanation.into());
        self
    }

    pub(super) fn write(self, fields: &mut Fields) {
        fields.set_some("gen_ai.evaluation.score.value", self.value);
        fields.set_some("gen_ai.evaluation.score.label", self.label);
        fields.set_some("gen_ai.evaluation.explanation", self.explanation);
    }
}

impl From<f64> for Score {
    fn from(value: f64) -> Self {
        Self { value: Some(value), ..Self::default() }
    }
}

impl From<i32> for Score {
    fn from(value: i32) -> Self {
        f64::from(value).into()
    }
}

/// 1 or 0, labelled `true` or `false`.
impl From<bool> for Score {
    fn from(flag: bool) -> Self {
        Self::from(f64::from(flag)).with_label(flag.to_string())
    }
}

impl From<&str> for Score {
    fn from(label: &str) -> Self {
        Self::default().with_label(label)
    }
}

impl From<String> for Score {
    fn from(label: String) -> Self {
        Self::default().with_label(label)
    }
}
