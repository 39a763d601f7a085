//! Summaries, prices, chat messages and grouping, and the commands that print them.
#![cfg(feature = "cli")]

mod chat;
mod estimates;
mod grouping;
mod scripts;
mod selection;
mod show;
mod stats;
mod summary;
mod support;
mod tables;
mod view;
