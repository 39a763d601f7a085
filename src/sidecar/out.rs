//! `--out`: every revision as a line of JSON.
//!
//! A file gets each line exactly once and whole, whenever the process dies. A pipe can get a line
//! again after a crash.

use std::fs::File;
use std::io::{self, BufWriter, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::Arc;

use super::config::{Out, Output};
use super::health::Component;
use super::machine::Machine;
use super::process::{Error, backoff, log};
use super::state::Sidecar;
use super::store::{Cursor, Fingerprint, Frame};

const BATCH_BYTES: u64 = 4 << 20;
const BUFFER_BYTES: usize = 256 << 10;
const SEARCH_WINDOW: u64 = 64 << 10;

pub(super) fn start(sidecar: &Arc<Sidecar>) -> Result<(), Error> {
    let (Some(out), Some(cursor)) = (sidecar.config.out.clone(), sidecar.store.cursor(Output::Out))
    else {
        return Ok(());
    };
    if let Out::File(path) = &out
        && path.metadata().map_or(true, |facts| facts.is_file() || facts.is_dir())
    {
        let failed = |error| Error::Failed(format!("cannot write {}: {error}", path.display()));
        resume(path, cursor).map_err(failed)?;
    }
    Ok(sidecar.spawn("out", move |sidecar| write(sidecar, &out))?)
}

fn write(sidecar: &Sidecar, out: &Out) {
    let Some(cursor) = sidecar.store.cursor(Output::Out) else { return };
    let (mut ends, mut stream, mut failures) = (cursor.journal.watch_end(), None, 0);
    while sidecar.runtime.block_on(ends.wait_for(|end| *end > cursor.position())).is_ok() {
        let mut position = cursor.position();
        let frames = cursor.journal.reader().frames(&mut position, BATCH_BYTES);
        let written = frames.and_then(|frames| match out {
            Out::File(path) => append(path, &mut stream, &frames, &*sidecar.store.machine),
            Out::Stdout => write_lines(io::stdout().lock(), &frames).inspect_err(|error| {
                // No reader will ever come back, so this is how `serve --out - | head` ends.
                if error.kind() == io::ErrorKind::BrokenPipe {
                    sidecar.stopping.cancel();
                }
            }),
        });
        sidecar.health.record(Component::Output(Output::Out), &written);
        failures = if written.is_ok() { 0 } else { failures + 1 };
        if failures > 0 {
            std::thread::sleep(backoff(failures));
        } else if let Err(error) = cursor.advance(position) {
            sidecar.health.report(Component::Housekeeping, error);
        }
    }
}

/// A plain file is opened for each batch, so that it can be rotated. A pipe or device stays open
/// in `stream`, or its reader would see the end.
fn append(
    path: &Path,
    stream: &mut Option<File>,
    frames: &[Frame],
    machine: &dyn Machine,
) -> io::Result<()> {
    let open = || File::options().create(true).append(true).open(path);
    let file = stream.take().map_or_else(open, Ok)?;
    let facts = file.metadata()?;
    if !facts.is_file() {
        write_lines(&file, frames)?;
        *stream = Some(file);
        return Ok(());
    }
    if facts.len() == 0 {
        // The file may be new. Its directory need not be readable, nor on a file system that syncs.
        let _ = machine.sync_directory(&Path::new(".").join(path).with_file_name(""));
    }
    let written = write_lines(&file, frames).and_then(|()| file.sync_data());
    written.inspect_err(|_| drop(file.set_len(facts.len())))
}

fn write_lines(out: impl Write, frames: &[Frame]) -> io::Result<()> {
    let mut out = BufWriter::with_capacity(BUFFER_BYTES, out);
    for frame in frames {
        out.write_all(frame.body())?;
        out.write_all(b"\n")?;
    }
    out.flush()
}

/// Mends the file's end, and moves the cursor past the lines that the file already has.
fn resume(path: &Path, cursor: &Cursor) -> io::Result<()> {
    let mut file =
        File::options().create(true).truncate(false).read(true).write(true).open(path)?;
    let mut end = file.metadata()?.len();
    let unended = line_before(&mut file, end)?;
    if is_torn(&unended) {
        end -= unended.len() as u64;
        file.set_len(end)?;
        log(format_args!("{}: cut off an unfinished line", path.display()));
    } else if !unended.is_empty() {
        file.seek(SeekFrom::End(0))?;
        file.write_all(b"\n")?;
        end += 1;
    }
    if end == 0 {
        return Ok(());
    }
    file.sync_data()?;

    let last = Fingerprint::of(&line_before(&mut file, end - 1)?);
    let (mut reader, mut position) = (cursor.journal.reader(), cursor.position());
    while let Some(head) = reader.next_head(&mut position)? {
        if head.has_body(&last) {
            return cursor.advance(position);
        }
    }
    Ok(())
}

/// Whether a line is the start of one of ours. Other text is somebody's, and stays.
fn is_torn(line: &[u8]) -> bool {
    // A loss of power can leave zeros in place of the last write.
    matches!(line.first(), Some(b'{' | 0))
        && serde_json::from_slice::<serde::de::IgnoredAny>(line).is_err()
}

/// The bytes between the last newline before `end`, and `end`.
fn line_before(file: &mut File, end: u64) -> io::Result<Vec<u8>> {
    let mut window = SEARCH_WINDOW;
    loop {
        let start = end.saturating_sub(window);
        let mut bytes = vec![0; (end - start) as usize];
        file.seek(SeekFrom::Start(start))?;
        file.read_exact(&mut bytes)?;
        match memchr::memrchr(b'\n', &bytes) {
            Some(newline) => return Ok(bytes.split_off(newline + 1)),
            None if start == 0 => return Ok(bytes),
            None => window *= 4,
        }
    }
}
