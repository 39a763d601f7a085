//! The flags that choose and group Traces.

use crate::analysis::{Filter, parse_time};
use crate::trace::Timestamp;

#[derive(clap::Args, Debug)]
#[command(next_help_heading = "Selection")]
pub(super) struct SelectArgs {
    /// Merge the traces of each conversation into one Trace, before any filter
    #[arg(long, value_name = "WHAT")]
    group_by: Option<GroupBy>,
    /// Only runs in which this agent took part
    #[arg(long, value_name = "NAME")]
    agent: Option<String>,
    /// Only runs that called this model
    #[arg(long, value_name = "NAME")]
    model: Option<String>,
    /// Only runs that called this tool
    #[arg(long, value_name = "NAME")]
    tool: Option<String>,
    /// Only runs that this service recorded
    #[arg(long, value_name = "NAME")]
    service: Option<String>,
    /// Only runs with this warning, such as content_truncated
    #[arg(long, value_name = "CODE")]
    warning: Option<String>,
    /// Only runs with this conversation or session id
    #[arg(long, value_name = "ID")]
    conversation: Option<String>,
    /// Only runs that started at or after this: a time, a date (UTC), or how long ago, such as 2h
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    since: Option<Timestamp>,
    /// Only runs that started before this
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    until: Option<Timestamp>,
    /// Only runs in which something failed; with --error=false, only the others
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    error: Option<bool>,
    /// Only runs whose messages, tool calls, errors or ids hold this text, in any case
    #[arg(long)]
    text: Option<String>,
}

#[derive(clap::ValueEnum, Clone, Copy, Debug)]
enum GroupBy {
    /// Traces that share a conversation or session id, or whose histories continue one another
    Conversation,
}

impl SelectArgs {
    pub fn filter(&self) -> Filter {
        Filter {
            agent: self.agent.clone(),
            model: self.model.clone(),
            tool: self.tool.clone(),
            service: self.service.clone(),
            warning: self.warning.clone(),
            conversation: self.conversation.clone(),
            since: self.since.clone(),
            until: self.until.clone(),
            error: self.error,
            text: self.text.clone(),
        }
    }

    /// Whether Traces are to be merged by conversation.
    pub fn groups(&self) -> bool {
        self.group_by.is_some()
    }
}
