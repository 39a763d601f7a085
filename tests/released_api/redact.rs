//! `spanbridge::redact` as released.

use spanbridge::redact::*;
use spanbridge::trace::Trace;
use std::fmt::Debug;
use std::fmt::Display;
use std::hash::Hash;
use std::panic::RefUnwindSafe;
use std::panic::UnwindSafe;

fn _category_variants(it: Category) {
    match it {
        Category::Secrets => {}
        Category::Email => {}
        Category::Phone => {}
        Category::Card => {}
        Category::Iban => {}
        Category::Ssn => {}
        Category::Ip => {}
        _ => {}
    }
}
implements!(Category: Clone, Copy, Debug, Eq, Hash, PartialEq, RefUnwindSafe, Send, Sync, Unpin, UnwindSafe);
const _: &[Category] = Category::ALL;
const _: fn(Category) -> &'static str = Category::name;

implements!(InvalidPattern: Clone, Debug, Display, RefUnwindSafe, Send, Sync, Unpin, UnwindSafe, std::error::Error);

implements!(Redactor: Clone, Debug, Default, RefUnwindSafe, Send, Sync, Unpin, UnwindSafe);
const _: fn(&Redactor, &mut Trace) = Redactor::redact_trace;
const _: fn() -> Redactor = Redactor::new;
const _: fn(Redactor, Category) -> Redactor = Redactor::with_category;
const _: fn(Redactor, &str) -> Result<Redactor, InvalidPattern> = Redactor::with_pattern;
const _: fn(Redactor) -> Redactor = Redactor::without_content;
