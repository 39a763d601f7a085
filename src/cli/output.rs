//! Where a command's output goes: standard output, or a file that is whole or not there.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use tempfile::TempPath;

const BUFFER_BYTES: usize = 256 << 10;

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
        self.writer.write_all(bytes).map_err(|error| {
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
