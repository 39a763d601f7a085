//! Files and streams of telemetry into [`Trace`]s, as `spanbridge convert` does it.
//!
//! ```
//! use spanbridge::convert::Converter;
//!
//! let file = "tests/fixtures/pydantic-ai-delegate.otlp.jsonl";
//! for trace in Converter::new().with_path(file).collect()? {
//!     println!("{}", serde_json::to_string(&trace)?);
//! }
//! # Ok::<(), std::io::Error>(())
//! ```
//!
//! The last line of an input may belong to the first trace, so there are two passes, each on all
//! cores: every record goes into a spool, and then each trace is read back and converted.

#[cfg(feature = "cli")]
pub(crate) mod explain;
#[cfg(feature = "cli")]
mod grouping;
mod intake;
mod parallel;
mod plan;
mod report;
mod runs;
#[cfg(feature = "cli")]
mod scratch;
mod segment;
mod spool;

use std::fmt;
use std::io::{self, Read};
use std::mem::take;
use std::ops::Range;
use std::path::Path;

use intake::{Data, Input, Intake};
use plan::{Extras, Plan};
#[cfg(feature = "cli")]
pub(crate) use plan::{LABELS, LARGE_BYTES};
pub use report::{Problem, Report};
use runs::Runs;
#[cfg(feature = "cli")]
pub(crate) use {plan::trace_from_json, scratch::Scratch};

use crate::dialect::Mapping;
use crate::observation::SourceForm;
use crate::redact::Redactor;
use crate::{Trace, mapping};

/// Converts any number of inputs, in any of the formats that `spanbridge formats` lists.
///
/// Spans and logs join across inputs. Native Traces come first, in their order; then the others by
/// their earliest start.
#[must_use = "nothing is read until `collect` or `for_each` is called"]
pub struct Converter<'a> {
    inputs: Vec<Input<'a>>,
    options: mapping::Options,
    redactor: Option<Redactor>,
    extras: Extras,
    splits_runs: bool,
    groups: bool,
    only_latest: bool,
    sources: SourceForm,
    keeps_stray_logs: bool,
    threads: usize,
    memory_budget: usize,
    progress: Option<Box<dyn Fn(Progress) + 'a>>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Progress {
    Reading { bytes: u64, total: Option<u64> },
    Converting { traces: usize, total: usize },
}

/// Where a Trace stands in the output.
#[derive(Clone, Copy, Debug)]
pub(crate) struct OutputPlace {
    pub position: usize,
    /// The bytes that it was made from: a guess at how many it will take to write.
    pub size: usize,
    /// Whether sorting the output by time would give its order.
    pub in_time_order: bool,
}

impl Default for Converter<'_> {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Converter<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let inputs: Vec<_> = self.inputs.iter().map(|input| &input.name).collect();
        f.debug_struct("Converter").field("inputs", &inputs).finish_non_exhaustive()
    }
}

impl<'a> Converter<'a> {
    /// A converter with no input yet.
    pub fn new() -> Self {
        Self {
            inputs: Vec::new(),
            options: mapping::Options::default(),
            redactor: None,
            extras: Extras::default(),
            splits_runs: false,
            groups: false,
            only_latest: false,
            sources: SourceForm::Tree,
            keeps_stray_logs: false,
            threads: parallel::available_threads(),
            memory_budget: spool::MEMORY_BUDGET,
            progress: None,
        }
    }

    /// Adds a file, or every file below a folder that is in a known format and not hidden.
    pub fn with_path(mut self, path: impl AsRef<Path>) -> Self {
        self.inputs.extend(Input::at(path.as_ref()));
        self
    }

    /// Adds a stream, or bytes in memory. A [`Problem`] calls it `name`.
    pub fn with_reader(mut self, name: &str, reader: impl Read + Send + 'a) -> Self {
        let data = Data::Reader(Box::new(reader));
        self.inputs.push(Input { name: name.into(), data, in_folder: false });
        self
    }

    /// Whether to leave out unmapped attributes, and spans that became no event.
    pub fn with_lean(mut self, lean: bool) -> Self {
        self.options.lean = lean;
        self
    }

    /// Takes the model calls of the agent or span with this name for the conversation.
    pub fn with_main(mut self, name: impl Into<String>) -> Self {
        self.options.named.main.push(name.into());
        self
    }

    /// Keeps the model calls of the agent or span with this name out of the conversation.
    pub fn with_side_call(mut self, name: impl Into<String>) -> Self {
        self.options.named.side_calls.push(name.into());
        self
    }

    /// Takes each span with this name for one turn, as if it had `spanbridge.turn` set to true.
    pub fn with_turn(mut self, name: impl Into<String>) -> Self {
        self.options.named.turns.push(name.into());
        self
    }

    /// Whether each run of a batch becomes a Trace of its own, as by [`crate::analysis::split_runs`].
    pub fn with_split_runs(mut self, split: bool) -> Self {
        self.splits_runs = split;
        self
    }

    /// Reads an in-house convention, besides the built-in ones.
    pub fn with_mapping(mut self, mapping: Mapping) -> Self {
        self.options.mapping = mapping;
        self
    }

    /// Whether to put the name of its input in the `source_uri` of each Trace that has none.
    pub fn with_source(mut self, source: bool) -> Self {
        self.extras.source = source;
        self
    }

    /// Redacts every Trace.
    pub fn with_redactor(mut self, redactor: Redactor) -> Self {
        self.redactor = Some(redactor);
        self
    }

    /// How many bytes of records may wait in memory, 80 MiB by default. If there are more, they
    /// wait in a temporary file.
    pub fn with_memory_budget(mut self, bytes: usize) -> Self {
        self.memory_budget = bytes;
        self
    }

    /// How many threads read and convert; by default one for each core, up to 16. With 1, or 0,
    /// the calling thread does all the work.
    pub fn with_threads(mut self, threads: usize) -> Self {
        self.threads = threads.clamp(1, 1024);
        self
    }

    /// All the Traces, provided that all input could be read.
    ///
    /// # Errors
    ///
    /// The first [`Problem`], as an error of kind [`io::ErrorKind::InvalidData`], or a failure of
    /// the temporary file.
    pub fn collect(self) -> io::Result<Vec<Trace>> {
        let mut traces = Vec::new();
        let report = self.for_each(|trace| {
            traces.push(trace);
            Ok(())
        })?;
        match report.problems.into_iter().next() {
            Some(problem) => Err(io::Error::new(io::ErrorKind::InvalidData, problem)),
            None => Ok(traces),
        }
    }

    /// Hands over each Trace in turn, and holds only a few at a time. Input that cannot be read is
    /// listed in the report, and the rest converts.
    ///
    /// # Errors
    ///
    /// The first error from `visit`, or a failure of the temporary file.
    pub fn for_each(self, visit: impl FnMut(Trace) -> io::Result<()>) -> io::Result<Report> {
        self.run(|trace, _| trace, visit)
    }

    #[cfg(feature = "cli")]
    pub(crate) fn with_progress(mut self, progress: impl Fn(Progress) + 'a) -> Self {
        self.progress = Some(Box::new(progress));
        self
    }

    /// Whether the Traces of each conversation become one, as by [`crate::analysis::group_by_conversation`].
    #[cfg(feature = "cli")]
    pub(crate) fn with_grouping(mut self, groups: bool) -> Self {
        self.groups = groups;
        self
    }

    /// Of a native Trace that is there in several revisions, gives only the latest.
    #[cfg(feature = "cli")]
    pub(crate) fn with_only_latest(mut self, only_latest: bool) -> Self {
        self.only_latest = only_latest;
        self
    }

    /// Whether each Trace gets the other columns of its row, under [`LABELS`].
    #[cfg(feature = "cli")]
    pub(crate) fn with_labels(mut self, labels: bool) -> Self {
        self.extras.labels = labels;
        self
    }

    /// Whether parts of a Trace may be [prewritten](crate::json::prewritten).
    #[cfg(feature = "cli")]
    pub(crate) fn with_prewriting(mut self, prewrites: bool) -> Self {
        self.sources = if prewrites { SourceForm::Json } else { SourceForm::Tree };
        self
    }

    /// What shapes each Trace, for a processor that is to make the same ones.
    #[cfg(feature = "cli")]
    pub(crate) fn into_shaping(self) -> crate::revision::Finisher {
        crate::revision::Finisher { options: self.options, redactor: self.redactor }
    }

    /// The files that will be read.
    #[cfg(feature = "cli")]
    pub(crate) fn files(&self) -> impl Iterator<Item = &Path> {
        self.inputs.iter().filter_map(|input| match &input.data {
            Data::File { path, .. } => Some(&**path),
            _ => None,
        })
    }

    /// Like [`for_each`](Self::for_each), with a step that runs on the thread that made the Trace.
    pub(crate) fn run<T: Send>(
        mut self,
        prepare: impl Fn(Trace, OutputPlace) -> T + Sync,
        consume: impl FnMut(T) -> io::Result<()>,
    ) -> io::Result<Report> {
        let (plan, mut report) = self.plan()?;
        let runs = Runs { plan: &plan, redactor: self.redactor.as_ref(), splits: self.splits_runs };
        #[cfg(feature = "cli")]
        if self.groups {
            self.merge_conversations(&runs, &mut report, prepare, consume)?;
            return Ok(Report { unmatched_names: self.options.named.unmatched(), ..report });
        }
        // The runs of one batch may start after the next trace does.
        let in_time_order = plan.in_time_order && !self.splits_runs;
        let prepare_all = |position, runs: Vec<Trace>| {
            let size = plan.size(position) / runs.len();
            let place = OutputPlace { position, size, in_time_order };
            runs.into_iter().map(|run| prepare(run, place)).collect()
        };
        self.each_position(&runs, self.sources, &mut report, prepare_all, consume)?;
        Ok(Report { unmatched_names: self.options.named.unmatched(), ..report })
    }

    /// The second pass. `prepare` gives one result for each of a position's runs.
    fn each_position<T: Send>(
        &self,
        runs: &Runs<'_>,
        sources: SourceForm,
        report: &mut Report,
        prepare: impl Fn(usize, Vec<Trace>) -> Vec<T> + Sync,
        mut consume: impl FnMut(T) -> io::Result<()>,
    ) -> io::Result<()> {
        let (plan, total) = (runs.plan, runs.plan.len());
        let passes = if self.groups { 2 } else { 1 };
        self.tell(Progress::Converting { traces: 0, total });
        let work = |job: Range<usize>| -> Vec<_> {
            let made = job.clone().zip(runs.of(job, sources));
            made.map(|(at, made)| (at, made.map(|runs| prepare(at, runs)))).collect()
        };
        parallel::map_in_order(self.threads, plan.jobs(), work, |results| {
            for (position, result) in results {
                match result {
                    Ok(prepared) => {
                        report.traces += prepared.len() as u64;
                        prepared.into_iter().try_for_each(&mut consume)?;
                    }
                    Err(missing) => plan.account_for(position, missing, report)?,
                }
                self.tell(Progress::Converting { traces: (position + 1) / passes, total });
            }
            Ok(())
        })
    }

    /// The first pass.
    fn plan(&mut self) -> io::Result<(Plan, Report)> {
        self.options.named.watch();
        let inputs = take(&mut self.inputs);
        let Intake { mut spool, mut natives, mut report } = intake::read_all(self, inputs)?;
        if self.only_latest {
            intake::keep_latest(&mut natives);
        }
        let is_by_time = natives.is_empty() && spool.index.positions.is_empty();
        let groups = spool.arrange();
        (report.spans, report.skipped_logs) = (spool.index.spans, spool.index.stray_logs);
        report.leads = take(&mut spool.index.leads);
        let in_time_order = is_by_time || natives.len() + groups.len() == 1;
        let (options, extras) = (self.options.clone(), self.extras);
        Ok((Plan { spool, natives, groups, options, extras, in_time_order }, report))
    }

    fn tell(&self, progress: Progress) {
        self.progress.iter().for_each(|listener| listener(progress));
    }
}
