//! NVIDIA's NeMo Guardrails.

use super::*;
use crate::dialect::field::Purpose;
use crate::dialect::shape::Speaker;

pub(super) const DIALECT: Dialect = Dialect {
    events: &[
        (Purpose::Message(Speaker::USER), &["guardrails.user_message"]),
        (Purpose::Choice, &["guardrails.utterance.bot.started"]),
    ],
    markers: &[(Marker::Side, "rail.type", &["input", "output", "retrieval"])],
    ..Dialect::EMPTY
};
