//! Telemetry that was rearranged or encoded on its way, put back in a form that a table can describe.

mod adot;
mod mlflow;
mod monocle;
pub(super) mod nested;

use super::Tables;
use crate::telemetry::Records;

pub(crate) fn restate(records: &mut Records<'_>, tables: &Tables) {
    adot::return_content(&mut records.spans, &mut records.logs);
    for span in &mut records.spans {
        mlflow::decode_values(span);
        monocle::gather(span);
    }
    if tables.nested.is_empty() {
        return;
    }
    for span in &mut records.spans {
        nested::lift(&mut span.attributes, tables);
        span.events.iter_mut().for_each(|event| nested::lift(&mut event.attributes, tables));
    }
    records.logs.iter_mut().for_each(|log| nested::lift_from_log(log, tables));
}
