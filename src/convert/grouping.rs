//! Whole conversations, without holding every Trace.
//!
//! The last Trace may continue the first, so each is made twice: once for its outline, from which
//! the conversations are found, and again when its conversation is merged. Making a Trace costs
//! about as much as reading its JSON back would, and needs no more room.

use std::io;
use std::ops::Range;

use super::plan::{JOB_BYTES, Missing};
use super::scratch::Scratch;
use super::{Converter, OutputPlace, Progress, Report, Runs, parallel};
use crate::Trace;
use crate::analysis::{self, Outline};
use crate::observation::SourceForm;

/// More than this is loaded on all cores, which would else wait for it.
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

fn size<'m>(members: impl IntoIterator<Item = &'m Member>) -> usize {
    members.into_iter().map(|member| member.size).sum()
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
            let park = || self.scratch.add(&trace.to_json());
            let parked = is_batch.then(park).transpose()?;
            Ok((Outline::of(trace), Member { position, run, size, parked }))
        };
        runs.iter().enumerate().map(member).collect()
    }

    fn load(&self, members: &[&Member], sources: SourceForm) -> io::Result<Vec<Trace>> {
        // A Trace may nest deeper than serde_json reads.
        let unpark = |json| Ok(serde_json::from_slice(&self.scratch.read(json)?).ok());
        let parked = members.iter().map(|it| it.parked.as_ref().map_or(Ok(None), unpark));
        let parked: Vec<Option<Trace>> = parked.collect::<io::Result<_>>()?;
        let others = members.iter().zip(&parked).filter(|(_, parked)| parked.is_none());
        let mut made = self.runs.of(others.map(|(it, _)| it.position), sources).into_iter();
        let load = |(member, parked): (&&Member, _)| match parked {
            Some(trace) => Ok(trace),
            None => match made.next() {
                Some(Ok(mut runs)) => Ok(runs.swap_remove(member.run)),
                Some(Err(Missing::Spool(error))) => Err(error),
                _ => Err(io::Error::other("a trace converted only once, which is a bug")),
            },
        };
        members.iter().zip(parked).map(load).collect()
    }

    fn load_all(
        &self,
        members: &[&Member],
        sources: SourceForm,
        threads: usize,
    ) -> io::Result<Vec<Trace>> {
        let mut traces = Vec::with_capacity(members.len());
        let threads = if size(members.iter().copied()) > LOAD_BYTES { threads } else { 1 };
        let jobs = parallel::batches(members.len(), JOB_BYTES, |at| members[at].size);
        let load = |job: Range<usize>| self.load(&members[job], sources);
        parallel::map_in_order(threads, jobs, load, |loaded| {
            loaded.map(|loaded| traces.extend(loaded))
        })?;
        Ok(traces)
    }

    /// One that cannot be loaded equals no other, and fails again when it is merged.
    fn are_equal(&self, a: &Member, b: &Member) -> bool {
        self.load(&[a, b], SourceForm::Tree).is_ok_and(|both| both[0] == both[1])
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
        let outline = |position, runs| members.outline(position, runs);
        self.each_position(runs, SourceForm::LeftOut, report, outline, |it| {
            it.map(|it| outlines.push(it))
        })?;
        let conversations = analysis::into_conversations(outlines, |a, b| members.are_equal(a, b));

        let (threads, positions, total) = (self.threads, runs.plan.len(), conversations.len());
        let jobs = parallel::batches(total, JOB_BYTES, |at| size(&conversations[at]));
        let sources = self.sources;
        let work = |job: Range<usize>| {
            let all = Vec::from_iter(conversations[job.clone()].iter().flatten());
            let mut loaded = members.load_all(&all, sources, threads)?.into_iter();
            let merge = |position: usize| {
                let own = &conversations[position];
                let merged = analysis::merge(loaded.by_ref().take(own.len()).collect());
                (
                    position,
                    prepare(
                        merged,
                        OutputPlace { position, size: size(own), in_time_order: false },
                    ),
                )
            };
            io::Result::Ok(job.map(merge).collect::<Vec<_>>())
        };
        parallel::map_in_order(threads, jobs, work, |results| {
            results?.into_iter().try_for_each(|(position, prepared)| {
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
