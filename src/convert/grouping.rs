//! Whole conversations, without holding every Trace.
//!
//! The last Trace may continue the first, so each is made twice: once for its outline, from which
//! the conversations are found, and again when its conversation is merged. Making a Trace costs
//! about as much as reading its JSON back would, and needs no more room.

use std::io;
use std::ops::Range;

use super::plan::Missing;
use super::scratch::Scratch;
use super::{Converter, OutputPlace, Progress, Report, Runs, parallel};
use crate::Trace;
use crate::analysis::{self, Outline};

/// How much of the spool one thread merges at a time, unless one conversation is more.
const JOB_BYTES: usize = 256 << 10;
/// A conversation of more than this is loaded on all cores, which would else wait for it.
const LOAD_BYTES: usize = 2 << 20;

/// Where to get a Trace again.
struct Member {
    position: usize,
    /// Which of the runs at that position.
    run: usize,
    size: usize,
    /// The JSON of one run among several. Making a whole batch for each would take square time.
    parked: Option<Range<u64>>,
}

/// The source of every Trace, for all threads.
struct Members<'a> {
    runs: &'a Runs<'a>,
    scratch: Scratch,
}

impl Members<'_> {
    fn outline(&self, position: usize, runs: Vec<Trace>) -> Vec<io::Result<(Outline, Member)>> {
        let (is_batch, size) = (runs.len() > 1, self.runs.plan.size(position) / runs.len());
        let member = |(run, trace): (usize, &Trace)| {
            let park = || self.scratch.add(&serde_json::to_vec(trace)?);
            let parked = is_batch.then(park).transpose()?;
            Ok((Outline::of(trace), Member { position, run, size, parked }))
        };
        runs.iter().enumerate().map(member).collect()
    }

    fn load(&self, member: &Member) -> io::Result<Trace> {
        // A Trace may nest deeper than serde_json reads.
        if let Some(parked) = &member.parked
            && let Ok(trace) = serde_json::from_slice(&self.scratch.read(parked)?)
        {
            return Ok(trace);
        }
        match self.runs.at(member.position) {
            Ok((mut runs, _)) => Ok(runs.swap_remove(member.run)),
            Err(Missing::Spool(error)) => Err(error),
            Err(_) => Err(io::Error::other("a trace converted only once, which is a bug")),
        }
    }

    fn load_all(&self, members: &[Member], threads: usize) -> io::Result<Vec<Trace>> {
        let mut traces = Vec::with_capacity(members.len());
        let jobs = parallel::batches(members.len(), LOAD_BYTES, |at| members[at].size);
        let load = |job: Range<usize>| members[job].iter().map(|it| self.load(it)).collect();
        parallel::map_in_order(threads, jobs, load, |loaded: io::Result<Vec<_>>| {
            loaded.map(|loaded| traces.extend(loaded))
        })?;
        Ok(traces)
    }

    /// One that cannot be loaded equals no other, and fails again when it is merged.
    fn are_equal(&self, a: &Member, b: &Member) -> bool {
        self.load(a).is_ok_and(|a| self.load(b).is_ok_and(|b| a == b))
    }
}

impl Converter<'_> {
    /// Gives what [`analysis::group_by_conversation`] makes of all `runs`.
    pub(super) fn merge_conversations<T: Send>(
        &self,
        runs: &Runs<'_>,
        report: &mut Report,
        prepare: impl Fn(Trace, OutputPlace) -> T + Sync,
        mut consume: impl FnMut(T) -> io::Result<()>,
    ) -> io::Result<()> {
        let members = Members { runs, scratch: Scratch::new(self.memory_budget) };
        let mut outlines = Vec::new();
        let outline = |position, runs, _| members.outline(position, runs);
        self.each_position(runs, report, outline, |it| it.map(|it| outlines.push(it)))?;
        let conversations = analysis::into_conversations(outlines, |a, b| members.are_equal(a, b));

        let (threads, positions, total) = (self.threads, runs.plan.len(), conversations.len());
        let size = |at: usize| conversations[at].iter().map(|member| member.size).sum();
        let merge = |position: usize| {
            let merged = analysis::merge(members.load_all(&conversations[position], threads)?);
            let place = OutputPlace {
                position,
                size: size(position),
                in_time_order: false,
                ..OutputPlace::default()
            };
            io::Result::Ok((position, prepare(merged, place)))
        };
        let jobs = parallel::batches(total, JOB_BYTES, size);
        let work = |job: Range<usize>| job.map(merge).collect::<Vec<_>>();
        parallel::map_in_order(threads, jobs, work, |results| {
            results.into_iter().try_for_each(|result| {
                let (position, prepared) = result?;
                // This is the second half of the work.
                let done = positions + positions * (position + 1) / total;
                self.tell(Progress::Converting { traces: done / 2, total: positions });
                consume(prepared)
            })
        })
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::redact::{Category, Redactor};

    /// Two runs side by side, each a turn of the conversation that it names.
    fn batch(id: &str, conversations: [&str; 2], unknown: &Value) -> Value {
        let run = |name: &str| {
            let text = format!("{id} of {name}, from ada@example.com");
            let item = json!({"type": "message", "role": "user", "content": [{"text": text}]});
            let metadata = json!({"batch": true, "conversation_id": name});
            [
                json!({"type": "span_begin", "span_id": name, "name": name, "metadata": metadata}),
                json!({"type": "message_event", "span_id": name, "item": item}),
                json!({"type": "span_end", "span_id": name}),
            ]
        };
        let metadata = json!({"trace_id": id, "extra": {"unknown": unknown}});
        json!({"items": [], "events": conversations.map(run).concat(), "metadata": metadata})
    }

    fn turn(id: &str, revision: Option<u64>, text: &str) -> Value {
        let extra = json!({"conversation_id": "a", "revision": revision});
        let items = [json!({"role": "user", "content": [{"text": text}]})];
        json!({"items": items, "metadata": {"trace_id": id, "extra": extra}})
    }

    #[test]
    fn conversations_are_those_of_all_traces_in_memory_whatever_the_budget_and_threads() {
        let deep = (0..150).fold(json!(1), |inner, _| json!([inner]));
        let natives = [
            batch("first", ["a", "b"], &json!(1)),
            turn("revised", Some(1), "revision one"),
            turn("same", None, "twice"),
            batch("second", ["b", "c"], &deep),
            turn("same", None, "twice"),
            turn("same", None, "another under that id"),
            turn("revised", Some(2), "revision two"),
            batch("first", ["a", "b"], &json!(1)),
        ];
        let natives = natives.map(|it| it.to_string()).join("\n");
        let converter = || {
            let converter = Converter::new().with_reader("natives", natives.as_bytes());
            let recordings = std::fs::read_dir("tests/fixtures").unwrap().flatten();
            let recordings = recordings.map(|it| it.path());
            let recordings = recordings.filter(|it| it.to_string_lossy().ends_with(".otlp.jsonl"));
            let converter = recordings.fold(converter, Converter::with_path).with_source(true);
            converter
                .with_split_runs(true)
                .with_redactor(Redactor::new().with_category(Category::Email))
        };
        let want = analysis::group_by_conversation(converter().collect().unwrap());
        let members =
            |at: usize| want[at].extra("trace_ids").map(|it| it.as_array().unwrap().len());
        assert_eq!([0, 1, 2].map(members), [Some(4), Some(2), None]);

        let want = serde_json::to_string(&want).unwrap();
        assert!(
            want.contains("revision two")
                && !want.contains("revision one")
                && !want.contains("ada@")
        );
        for (budget, threads) in [(usize::MAX, 1), (0, 1), (0, 4)] {
            let converter = converter().with_memory_budget(budget).with_threads(threads);
            let got = converter.with_grouping(true).collect().unwrap();
            assert!(serde_json::to_string(&got).unwrap() == want, "{budget}, {threads}");
        }
    }
}
