//! A record of another language's SDK, which comes as OTLP.

use crate::dialect::Tables;
use crate::dialect::route::screen::{log_may_be_genai, span_may_be_genai};
use crate::dialect::route::{self, Clue, Destination};
use crate::otlp::protobuf::{decode_logs, decode_traces};
use crate::telemetry::{Records, TraceId};

/// A protobuf export request of one span or one log record.
pub(super) struct Encoded {
    request: Box<[u8]>,
    pub is_span: bool,
    /// Known once it has been [screened](Self::screen).
    pub hints_at_genai: bool,
}

impl Encoded {
    #[cfg_attr(not(feature = "cli"), allow(dead_code))]
    pub fn new(request: Vec<u8>, is_span: bool) -> Self {
        Self { request: request.into(), is_span, hints_at_genai: false }
    }

    pub fn size(&self) -> usize {
        size_of::<(TraceId, Self)>() + self.request.len()
    }

    pub fn decode_into<'a>(&'a self, records: &mut Records<'a>) {
        if self.is_span {
            records.spans.extend(decode_traces(&self.request).unwrap_or_default().spans);
        } else {
            records.logs.extend(decode_logs(&self.request).unwrap_or_default().logs);
        }
    }

    /// Where it belongs, if it may be about GenAI.
    pub fn screen(
        &mut self,
        clues: &mut Vec<Clue>,
        tables: &'static Tables,
    ) -> Option<Destination> {
        let mut records = Records::default();
        self.decode_into(&mut records);
        let destination = match (records.spans.first(), records.logs.first()) {
            (Some(span), _) if span_may_be_genai(span, tables) => {
                Some(route::of_span(span, clues, tables))
            }
            (_, Some(log)) if log_may_be_genai(log, tables) => {
                Some(route::of_log(log, clues, tables))
            }
            _ => None,
        };
        self.hints_at_genai = destination.is_some();
        destination
    }
}
