//! A user's mapping.

use spanbridge::Mapping;

use super::*;

#[test]
fn each_processor_reads_by_its_own_mapping() {
    let text = "span_names.model = 'ask *'\nkeys = { input = 'acme.asked', output = 'acme.said' }";
    let traces = [Mapping::from_toml(text).unwrap(), Mapping::default()].map(|mapping| {
        let (sender, traces) = std::sync::mpsc::channel();
        let sink = move |trace| sender.send(trace).unwrap();
        let app = App::with(patient(sink).with_mapping(mapping).build());
        let attributes = [KeyValue::new("acme.asked", "Open?"), KeyValue::new("acme.said", "Yes.")];
        app.tracer.start("ask small").set_attributes(attributes);
        app.shut_down();
        Vec::from_iter(traces.try_iter().map(|trace: Trace| trace.last_assistant_text()))
    });
    assert_eq!(traces, [vec![Some("Yes.".into())], vec![]]);
}
