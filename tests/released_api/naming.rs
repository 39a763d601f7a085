//! Mappings, and naming main agents, side calls and turns, as released.

use spanbridge::convert::{Converter, Report};
use spanbridge::processor::{TraceOptions, TraceProcessorBuilder, to_traces_with};
use spanbridge::record::{Builder, kind, turn};
use spanbridge::{InvalidMapping, Mapping, Trace};

implements!(Mapping: Clone, Copy, std::fmt::Debug, Default, Send, Sync);
implements!(TraceOptions: Clone, std::fmt::Debug, Default, Send, Sync);
const _: fn(&str) -> Result<Mapping, InvalidMapping> = Mapping::from_toml;
const _: fn(&InvalidMapping) -> Option<usize> = InvalidMapping::line;
fn _mapping_from_path(path: impl AsRef<std::path::Path>) -> Result<Mapping, InvalidMapping> {
    Mapping::from_path(path)
}

macro_rules! takes_names {
    ($name:ident: $type:ty) => {
        fn $name(it: $type, name: impl Into<String> + Copy, mapping: Mapping) -> $type {
            it.with_main(name).with_side_call(name).with_turn(name).with_mapping(mapping)
        }
    };
}
takes_names!(_converter: Converter<'_>);
takes_names!(_processor: TraceProcessorBuilder);
takes_names!(_options: TraceOptions);

const _: fn(Report) -> Vec<String> = |it| it.unmatched_names;
const _: fn() -> TraceOptions = TraceOptions::new;
const _: fn(TraceOptions, bool) -> TraceOptions = TraceOptions::with_lean;
const _: fn(
    &[opentelemetry_sdk::trace::SpanData],
    Option<&opentelemetry_sdk::Resource>,
    &TraceOptions,
) -> Vec<Trace> = to_traces_with;

fn _turn(question: impl Into<String>) -> Builder<kind::Trace> {
    turn(question)
}
