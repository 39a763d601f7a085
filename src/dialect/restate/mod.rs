//! Telemetry that was rearranged or encoded on its way, put back in a form that a table can describe.

mod adot;
mod mlflow;
mod monocle;

use crate::telemetry::Records;

pub(crate) fn restate(records: &mut Records<'_>) {
    adot::return_content(&mut records.spans, &mut records.logs);
    for span in &mut records.spans {
        mlflow::decode_values(span);
        monocle::gather(span);
    }
}
