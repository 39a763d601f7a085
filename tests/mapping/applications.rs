//! Random applications, composed of production patterns, whose true conversation is known.
//!
//! The generator shares none of the engine's assumptions. Any step may wait half a minute, a user
//! may answer at once, and texts may be one word, JSON or in any script.

mod generator;

use serde_json::json;
use spanbridge::Trace;
use spanbridge::trace::EventKind;

use self::generator::{Application, LOADED_WORDS, PLAIN_WORDS, Recording, SCRIPTS};
use crate::support::*;

const SEEDS: u64 = 150;

fn run(seed: u64, recording: Recording, is_split: bool) -> Application {
    Application::run(seed, SCRIPTS[seed as usize % SCRIPTS.len()], recording, is_split)
}

/// How many of the applications are right, and how many of those carry a warning.
fn right_or_warned(recording: Recording, is_split: bool) -> (u64, u64) {
    let (mut right, mut false_alarms) = (0, 0);
    for seed in 0..SEEDS {
        let app = run(seed, recording, is_split);
        let trace = app.convert();
        if !is_guess(&trace) {
            assert_eq!(spoken(&trace), app.truth, "wrong in silence, with seed {seed}");
        }
        if spoken(&trace) == app.truth {
            right += 1;
            false_alarms += u64::from(is_guess(&trace));
        }
    }
    (right, false_alarms)
}

#[test]
fn calls_alone_are_right_or_warned() {
    for is_split in [false, true] {
        let (right, false_alarms) = right_or_warned(Recording::CallsOnly, is_split);
        assert!(right > SEEDS / 2 && false_alarms < right / 2, "{right}, {false_alarms}");
    }
}

#[test]
fn a_recorded_input_and_output_make_it_right() {
    for is_split in [false, true] {
        let (right, false_alarms) = right_or_warned(Recording::Frames, is_split);
        assert!(right == SEEDS && false_alarms < right / 10, "{right}, {false_alarms}");
    }
}

#[test]
fn a_stated_turn_is_right_without_a_guess() {
    for is_split in [false, true] {
        assert_eq!(right_or_warned(Recording::StatedTurns, is_split), (SEEDS, 0));
    }
}

#[test]
fn every_sub_agent_is_found() {
    for seed in 0..SEEDS {
        let app = run(seed, Recording::Frames, false);
        let lines = outline(&app.convert());
        let sub_agents = lines.iter().filter(|line| line.contains("<agent ")).count();
        assert_eq!(sub_agents, app.sub_agents, "seed {seed}");
    }
}

#[test]
fn splitting_into_traces_and_grouping_changes_nothing() {
    for seed in 0..SEEDS {
        let recording = Recording::ALL[seed as usize % Recording::ALL.len()];
        let [whole, split] = [false, true].map(|it| run(seed, recording, it).convert());
        if !is_guess(&whole) && !is_guess(&split) {
            assert_eq!(outline(&split), outline(&whole), "seed {seed}");
        }
    }
}

/// The type of each event, and whether it is at the top level.
fn structure(trace: &Trace) -> Vec<String> {
    let describe = |it: serde_json::Value| {
        let is_top = it["span_id"].is_null();
        format!("{} {} {} {is_top}", it["type"], it["span_type"], it["item"]["role"])
    };
    trace.events().iter().map(|event| describe(json!(event))).collect()
}

#[test]
fn the_words_in_the_texts_change_no_structure() {
    for seed in 0..SEEDS {
        let [plain, loaded] = [&PLAIN_WORDS, &LOADED_WORDS]
            .map(|words| Application::run(seed, words, Recording::Frames, false));
        assert_eq!(structure(&loaded.convert()), structure(&plain.convert()), "seed {seed}");
    }
}

#[test]
fn every_text_and_call_is_somewhere_in_the_trace() {
    for seed in 0..SEEDS {
        let app = run(seed, Recording::ALL[seed as usize % Recording::ALL.len()], seed % 2 == 0);
        let trace = app.convert();
        assert_eq!(
            (model_calls(&trace).len(), tool_calls(&trace).len()),
            (app.calls, app.tools),
            "seed {seed}"
        );
        // Source spans would keep anything, so only the events' own fields count.
        let kinds: Vec<&EventKind> = trace.events().iter().map(|event| &event.kind).collect();
        let written = json!(kinds).to_string();
        assert_eq!(app.texts.iter().find(|text| !written.contains(*text)), None, "seed {seed}");
    }
}
