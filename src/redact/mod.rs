//! Removing secrets, personal data or all content before a Trace is shared.
//!
//! ```
//! use spanbridge::redact::{Category, Redactor};
//! use spanbridge::trace::{Message, Role, Trace};
//!
//! let redactor = Redactor::new().with_category(Category::Email).with_pattern(r"ACME-\d+")?;
//! let question = Message::from_text("m1", Role::User, "Send ACME-1042 to ada@example.com");
//! let mut trace = Trace::from_items(vec![question.into()]);
//! redactor.redact_trace(&mut trace);
//! assert_eq!(trace.last_user_text().unwrap(), "Send [REDACTED:custom] to [REDACTED:email]");
//! # Ok::<(), spanbridge::redact::InvalidPattern>(())
//! ```
//!
//! The same input always gives the same output, and redacting twice changes nothing more.

mod allow;
mod detect;
mod ids;
mod outline;
#[cfg(feature = "cli")]
mod records;
mod scrub;
mod secret_keys;
#[cfg(all(test, feature = "cli"))]
mod tests;
mod trace;

use regex::Regex;

use detect::Detectors;
#[cfg(feature = "cli")]
pub(crate) use ids::stand_in;

/// What stands in for content that was left out.
const WITHHELD: &str = "[REDACTED]";

/// A kind of sensitive text that a [`Redactor`] can find.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Category {
    /// API keys, tokens, private keys, passwords, and any value under a key such as `api_key`.
    Secrets,
    /// Email addresses.
    Email,
    /// Phone numbers in international or North American form.
    Phone,
    /// Payment card numbers with a valid check digit.
    Card,
    /// Bank account numbers with valid check digits.
    Iban,
    /// United States social security numbers, written with hyphens.
    Ssn,
    /// IPv4 and IPv6 addresses, other than loopback.
    Ip,
}

impl Category {
    /// Every category.
    pub const ALL: &[Self] =
        &[Self::Secrets, Self::Email, Self::Phone, Self::Card, Self::Iban, Self::Ssn, Self::Ip];

    /// The name that `--redact` takes.
    pub fn name(self) -> &'static str {
        match self {
            Self::Secrets => "secrets",
            Self::Email => "email",
            Self::Phone => "phone",
            Self::Card => "card",
            Self::Iban => "iban",
            Self::Ssn => "ssn",
            Self::Ip => "ip",
        }
    }
}

/// A custom pattern that is not a regular expression.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct InvalidPattern(regex::Error);

/// Replaces sensitive text with a marker such as `[REDACTED:email]`.
#[derive(Clone, Debug, Default)]
pub struct Redactor {
    detectors: Detectors,
    no_content: bool,
}

impl Redactor {
    /// A redactor that changes nothing yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Also replaces text of this category.
    #[must_use]
    pub fn with_category(mut self, category: Category) -> Self {
        self.detectors.add_category(category);
        self
    }

    /// Also replaces what this regular expression matches, or only its group `secret` if it has one.
    ///
    /// It is matched against each decoded string, never against the syntax of the JSON around it.
    pub fn with_pattern(self, pattern: &str) -> Result<Self, InvalidPattern> {
        Ok(self.with_regex(Regex::new(pattern).map_err(InvalidPattern)?))
    }

    pub(crate) fn with_regex(mut self, regex: Regex) -> Self {
        self.detectors.add_custom(regex);
        self
    }

    /// Leaves out everything but names, ids, counts and times, and looks for secrets in those.
    #[must_use]
    pub fn without_content(mut self) -> Self {
        self.no_content = true;
        self.with_category(Category::Secrets)
    }
}
