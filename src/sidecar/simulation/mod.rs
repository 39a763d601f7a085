//! The real store and stages, stepped by one thread on a machine whose clock and disk are made up.

mod fake_machine;
mod forwarding;
mod pace;
mod power_cut;
mod soak;
mod world;
