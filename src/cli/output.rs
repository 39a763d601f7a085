//! Where a command's output goes, and the bar that shows its progress.

use std::cell::OnceCell;
use std::fs::{self, File};
use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use tempfile::TempPath;

use crate::convert::Progress;

const BUFFER_BYTES: usize = 256 << 10;

/// Standard output, or a file that is whole or not there.
pub(super) struct Output {
    writer: BufWriter<Box<dyn Write>>,
    /// The temporary file that is being written, and the name that it will take.
    rename: Option<(TempPath, PathBuf)>,
}

impl Output {
    /// `None` is standard output.
    pub fn open(path: Option<&Path>) -> io::Result<Self> {
        let (writer, rename): (Box<dyn Write>, _) = match path {
            None => (Box::new(io::stdout().lock()), None),
            // A device or a pipe cannot be replaced.
            Some(path) if path.exists() && !path.is_file() => (Box::new(File::create(path)?), None),
            Some(path) => {
                let target = path.canonicalize().or_else(|_| std::path::absolute(path))?;
                let (file, temporary) = beside(&target)?;
                (Box::new(file), Some((temporary, target)))
            }
        };
        Ok(Self { writer: BufWriter::with_capacity(BUFFER_BYTES, writer), rename })
    }

    pub fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.write_with(|out| out.write_all(bytes))
    }

    pub fn write_with(
        &mut self,
        write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> io::Result<()> {
        write(&mut self.writer).map_err(|error| {
            io::Error::new(error.kind(), format!("cannot write the output: {error}"))
        })
    }

    /// Gives a file its name. Without this call an earlier file of that name stays as it was.
    pub fn commit(mut self) -> io::Result<()> {
        self.writer.flush()?;
        drop(self.writer);
        self.rename.map_or(Ok(()), |(temporary, target)| Ok(temporary.persist(target)?))
    }
}

/// A hidden file in the folder of `target`, with the permissions that `target` has or would get.
fn beside(target: &Path) -> io::Result<(File, TempPath)> {
    let folder = target.parent().unwrap_or(target);
    let create = |path: &Path| File::create_new(path);
    let temporary = tempfile::Builder::new().prefix(".spanbridge-").make_in(folder, create)?;
    if let Ok(existing) = fs::metadata(target) {
        temporary.as_file().set_permissions(existing.permissions())?;
    }
    Ok(temporary.into_parts())
}

/// A progress bar on standard error, if that is a terminal. It is wiped when dropped.
pub(super) struct Bar {
    /// Quick work shows no bar.
    not_before: Instant,
    reading: OnceCell<ProgressBar>,
    converting: OnceCell<ProgressBar>,
}

impl Bar {
    pub fn new() -> Self {
        let not_before = Instant::now() + Duration::from_millis(200);
        Self { not_before, reading: OnceCell::new(), converting: OnceCell::new() }
    }

    pub fn show(&self, progress: Progress) {
        if Instant::now() < self.not_before {
            return;
        }
        let styled = |bar: ProgressBar, template| {
            bar.with_style(ProgressStyle::with_template(template).expect("a constant template"))
        };
        match progress {
            Progress::Reading { bytes, total } => {
                let start = || match total {
                    Some(total) => {
                        styled(ProgressBar::new(total), "reading {wide_bar} {bytes}/{total_bytes}")
                    }
                    None => styled(ProgressBar::no_length(), "reading {bytes}"),
                };
                self.reading.get_or_init(start).set_position(bytes);
            }
            Progress::Converting { traces, total } => {
                let start = || {
                    self.reading.get().inspect(|bar| bar.finish_and_clear());
                    // Output on the same terminal shows the progress, and would tear a bar.
                    if io::stdout().is_terminal() {
                        return ProgressBar::hidden();
                    }
                    styled(ProgressBar::new(total as u64), "converting {wide_bar} {pos}/{len}")
                };
                self.converting.get_or_init(start).set_position(traces as u64);
            }
        }
    }
}
