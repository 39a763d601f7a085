//! Warnings from code that runs inside someone else's program.

use std::fmt::Arguments;
use std::io::Write;

use tracing::subscriber::NoSubscriber;

/// Goes to `tracing`, or to standard error in a program that has no subscriber.
pub(crate) fn warn(message: Arguments) {
    if tracing::dispatcher::get_default(|current| current.is::<NoSubscriber>()) {
        let _ = writeln!(std::io::stderr(), "spanbridge: {message}");
    } else {
        tracing::warn!(target: "spanbridge", "{message}");
    }
}
