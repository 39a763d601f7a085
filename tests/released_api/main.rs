//! A program written against the public API of the releases. The test is that it compiles.
//!
//! It states every released signature, field, variant and trait implementation. Add to it when a
//! release adds to the API, and change nothing: an error here is an error in users' programs.
#![cfg(all(feature = "read", feature = "schema", feature = "processor", feature = "record"))]

macro_rules! implements {
    ($type:ty: $($bound:path),+) => {
        const _: () = {
            const fn check<T: $($bound +)+>() {}
            check::<$type>();
        };
    };
}

mod analysis;
mod convert;
mod export;
mod naming;
mod processor;
mod record;
mod redact;
mod trace;

fn _is<T>(_: T) {}

const _: fn(spanbridge::Trace) -> spanbridge::trace::Trace = |it| it;
