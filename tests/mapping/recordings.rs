//! Recordings of real libraries, each of which played one of four scripted conversations.

use spanbridge::trace::Role;

use crate::support::*;

pub fn recordings() -> Vec<(String, String)> {
    recordings_in("tests/fixtures")
}

/// The name and text of each, by name.
pub fn recordings_in(folder: &str) -> Vec<(String, String)> {
    let paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let mut named: Vec<_> = paths
        .filter_map(|path| {
            Some((
                path.file_name()?.to_str()?.strip_suffix(".otlp.jsonl")?.to_owned(),
                std::fs::read_to_string(&path).ok()?,
            ))
        })
        .collect();
    named.sort();
    named
}

#[test]
fn every_library_gives_the_conversation_that_was_scripted() {
    for (name, text) in recordings() {
        let (turns, tools, calls, answer): (_, &[&str], _, _) = match name
            .rsplit('-')
            .next()
            .unwrap()
        {
            "tools" => {
                (1, &["get_weather", "get_weather"], 2, "Both are cloudy today, so take a coat.")
            }
            "failure" => {
                (2, &["book_hotel", "book_hotel", "get_weather"], 5, "No umbrella needed.")
            }
            "delegate" => (1, &["ask_researcher"], 4, "Yes, go, and pack a sweater."),
            "handoff" => (
                1,
                &["get_weather", "transfer_to_booking_agent", "book_hotel"],
                4,
                "Your room in Vienna is confirmed.",
            ),
            other => panic!("{other} is no scenario"),
        };
        let [trace] = &convert_text(&text)[..] else { panic!("{name}: one trace") };
        // The scripted model's counts grow by a fixed step.
        assert_eq!(
            usages(trace),
            Vec::from_iter((0..calls).map(|n| Some((1009 + 137 * n, 23 + 7 * n)))),
            "{name}"
        );
        assert_eq!(trace.turns().len(), turns, "{name}");
        assert_eq!(Vec::from_iter(trace.function_calls().map(|call| &call.name)), tools, "{name}");
        assert_eq!(trace.last_assistant_text().as_deref(), Some(answer), "{name}");
        assert_eq!(trace.items[0].role(), Some(Role::System), "{name}");
        let answers: Vec<_> =
            trace.spans().iter().filter_map(|child| child.last_assistant_text()).collect();
        assert_eq!(
            answers,
            Vec::from_iter(name.ends_with("delegate").then_some("Oslo is mild and grey.")),
            "{name}"
        );
        assert!(!trace.diagnostics().iter().any(|diagnostic| diagnostic.loss), "{name}");
    }
}
