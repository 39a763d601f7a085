//! The redaction flags that every command shares.

use clap::builder::{BoolishValueParser, PossibleValuesParser};
use regex::Regex;

use crate::redact::{Category, Redactor};

#[derive(clap::Args, Clone, Debug, Default)]
pub(super) struct RedactArgs {
    /// Replace these kinds of text, in every field
    #[arg(long, env = "SPANBRIDGE_REDACT", value_name = "KIND,...", value_delimiter = ',', value_parser = kinds())]
    #[arg(help_heading = "Redaction")]
    redact: Vec<String>,
    /// Replace what this regular expression matches; may be repeated
    #[arg(
        long,
        env = "SPANBRIDGE_REDACT_PATTERN",
        hide_env_values = true,
        value_name = "REGEX",
        allow_hyphen_values = true
    )]
    #[arg(help_heading = "Redaction")]
    redact_pattern: Vec<Regex>,
    /// Leave out messages, arguments, results and errors; keep names, ids, tokens and times
    #[arg(long, env = "SPANBRIDGE_NO_CONTENT", value_parser = BoolishValueParser::new())]
    #[arg(help_heading = "Redaction")]
    pub no_content: bool,
}

fn kinds() -> PossibleValuesParser {
    let names = Category::ALL.iter().map(|category| category.name());
    PossibleValuesParser::new(names.chain(["all"]))
}

impl RedactArgs {
    /// `None` when no flag asks for redaction.
    pub fn redactor(&self) -> Option<Redactor> {
        if self.redact.is_empty() && self.redact_pattern.is_empty() && !self.no_content {
            return None;
        }
        let named = |name: &str| self.redact.iter().any(|kind| kind == name || kind == "all");
        let categories = Category::ALL.iter().copied().filter(|category| named(category.name()));
        let redactor = categories.fold(Redactor::new(), Redactor::with_category);
        let redactor = self.redact_pattern.iter().cloned().fold(redactor, Redactor::with_regex);
        Some(if self.no_content { redactor.without_content() } else { redactor })
    }
}
