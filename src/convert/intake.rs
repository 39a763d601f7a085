//! The first pass: every input into the spool.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use walkdir::WalkDir;

use foldhash::HashMap;

use super::parallel::map_in_order;
use super::segment::{Native, Revision, Segment};
use super::spool::Spool;
use super::{Converter, Progress, Report};
use crate::dialect::Mapping;
use crate::read::{Chunk, Chunks, Counted, Findings, Place, Source, read_chunk};

pub(super) struct Input<'a> {
    pub name: Arc<str>,
    pub data: Data<'a>,
    /// Whether it was only met in a folder, where files of other kinds are to be expected.
    pub in_folder: bool,
}

pub(super) enum Data<'a> {
    File { path: PathBuf, size: Option<u64> },
    Reader(Source<'a>),
    Unreadable(io::Error),
}

impl Input<'_> {
    /// A file, or the files below a folder in the order of their names, hidden ones aside.
    pub fn at(path: &Path) -> Vec<Self> {
        let input = |path: &Path, data, in_folder| Self {
            name: path.display().to_string().into(),
            data,
            in_folder,
        };
        let file = |path: &Path, in_folder| {
            let size =
                path.metadata().ok().filter(|found| found.is_file()).map(|found| found.len());
            input(path, Data::File { path: path.into(), size }, in_folder)
        };
        if !path.is_dir() {
            return vec![file(path, false)];
        }
        let is_hidden = |name: &std::ffi::OsStr| name.as_encoded_bytes().starts_with(b".");
        let entries = WalkDir::new(path).follow_links(true).sort_by_file_name().into_iter();
        entries
            .filter_entry(|entry| entry.depth() == 0 || !is_hidden(entry.file_name()))
            .filter_map(|entry| match entry {
                Ok(entry) => entry.file_type().is_file().then(|| file(entry.path(), true)),
                Err(error) if error.loop_ancestor().is_some() => None,
                Err(error) => {
                    let at = error.path().unwrap_or(path).to_owned();
                    Some(input(&at, Data::Unreadable(error.into_io_error()?), false))
                }
            })
            .collect()
    }
}

/// Leaves out the Traces that another revision replaces.
pub(super) fn keep_latest(natives: &mut Vec<Native>) {
    let mut latest = HashMap::default();
    for Revision { of, number } in natives.iter().filter_map(|native| native.revision) {
        latest.entry(of).and_modify(|highest| *highest = number.max(*highest)).or_insert(number);
    }
    natives.retain(|native| {
        native.revision.is_none_or(|Revision { of, number }| {
            latest.get(&of) == Some(&number) && latest.remove(&of).is_some()
        })
    });
}

pub(super) struct Intake {
    pub spool: Spool,
    pub natives: Vec<Native>,
    pub report: Report,
}

/// One step through an input, before or after the work on it.
enum InputEvent<T> {
    Chunk(T),
    Failed(io::Error),
    End { in_folder: bool },
}

pub(super) fn read_all(converter: &Converter<'_>, inputs: Vec<Input<'_>>) -> io::Result<Intake> {
    let size = |input: &Input| match input.data {
        Data::File { size, .. } => size,
        _ => None,
    };
    let total = inputs.iter().map(size).sum();
    let consumed = Arc::new(AtomicU64::new(0));
    let steps = inputs.into_iter().flat_map(|input| steps(input, consumed.clone()));

    let spool = Spool::new(converter.memory_budget);
    let mut intake = Intake { spool, natives: Vec::new(), report: Report::default() };
    let (mut findings, mut failure) = (Findings::default(), None);
    let (mapping, keeps_stray_logs) = (converter.options.mapping, converter.keeps_stray_logs);
    let work = |(name, step): (Arc<str>, InputEvent<Chunk>)| match step {
        InputEvent::Chunk(chunk) => {
            (name, InputEvent::Chunk(encode(&chunk, mapping, keeps_stray_logs)))
        }
        InputEvent::Failed(error) => (name, InputEvent::Failed(error)),
        InputEvent::End { in_folder } => (name, InputEvent::End { in_folder }),
    };
    map_in_order(converter.threads, steps, work, |(name, step)| {
        match step {
            InputEvent::Chunk((segment, found)) => {
                intake.add(&name, segment, &findings)?;
                findings.append(found);
                converter.tell(Progress::Reading { bytes: consumed.load(Relaxed), total });
            }
            InputEvent::Failed(error) => failure = Some(error),
            InputEvent::End { in_folder } => {
                intake.close(&name, in_folder, std::mem::take(&mut findings), failure.take());
            }
        }
        io::Result::Ok(())
    })?;
    Ok(intake)
}

fn steps<'a>(
    input: Input<'a>,
    consumed: Arc<AtomicU64>,
) -> impl Iterator<Item = (Arc<str>, InputEvent<Chunk>)> + Send + 'a {
    let source = match input.data {
        Data::File { path, .. } => File::open(path).map(|file| Box::new(file) as Source),
        Data::Reader(reader) => Ok(reader),
        Data::Unreadable(error) => Err(error),
    };
    Chunks::new(source.map(|inner| Box::new(Counted { inner, consumed }) as Source))
        .map(|chunk| chunk.map_or_else(InputEvent::Failed, InputEvent::Chunk))
        .chain([InputEvent::End { in_folder: input.in_folder }])
        .map(move |step| (input.name.clone(), step))
}

fn encode(chunk: &Chunk, mapping: Mapping, keeps_stray_logs: bool) -> (Segment, Findings) {
    let mut segment = Segment {
        bytes: Vec::with_capacity(chunk.size()),
        mapping,
        keeps_stray_logs,
        ..Segment::default()
    };
    let mut findings = read_chunk(chunk, &mut segment);
    if segment.overflowed {
        let cause = "the records here take over 1 GiB with their resources, and were left out";
        findings.errors.push(Place::Line(0), cause);
        segment = Segment::default();
    }
    (segment, findings)
}

impl Intake {
    fn add(&mut self, input: &Arc<str>, segment: Segment, before: &Findings) -> io::Result<()> {
        let number = self.spool.add(input, &segment.bytes, segment.index)?;
        for mut native in segment.natives {
            (native.extent.segment, native.place) = (number, native.place.after(before));
            self.natives.push(native);
        }
        Ok(())
    }

    /// Accounts for an input that has ended.
    fn close(&mut self, name: &str, in_folder: bool, found: Findings, failure: Option<io::Error>) {
        let report = &mut self.report;
        let (records, end) = (found.records, found.end());
        report.records += records;
        report.skipped_metrics += found.metrics_documents;
        let first_other = found.other_json.first.first().cloned();
        let (errors, other_lines) = found.verdict();

        let is_foreign = match &failure {
            Some(error) => error.kind() == io::ErrorKind::Unsupported,
            None => records == 0 && errors.count == 0 && other_lines > 0,
        };
        if is_foreign && in_folder {
            return report.skipped_files.push(name.into());
        }
        match failure {
            Some(error) => report.add(name, end, error),
            None if is_foreign => {
                let (place, cause) = first_other.map(|note| (note.place, note.cause)).unzip();
                let cause = cause.unwrap_or_else(|| "text in no known format".into());
                report.add(
                    name,
                    place,
                    format!("{cause}; `spanbridge formats` lists what is read"),
                );
            }
            None => report.skipped_lines += other_lines,
        }
        report.problem_count += errors.count - errors.first.len() as u64;
        errors.first.into_iter().for_each(|note| report.add(name, Some(note.place), note.cause));
    }
}
