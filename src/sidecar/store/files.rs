//! Taking hold of the data directory, and writing single files in it.

use std::fs::{self, File, TryLockError};
use std::io::{self, Read, Seek, Write};
use std::path::{Path, PathBuf};

use crate::sidecar::machine::Machine;

const VERSION: &str = "3";
const DRAFT: &str = "draft";

/// Creates the directory, locks it and checks its version.
pub(super) fn claim(directory: &Path, machine: &dyn Machine) -> io::Result<File> {
    let mut builder = fs::DirBuilder::new();
    // It will hold people's conversations.
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(directory)?;

    let mut file = open(&directory.join("version"))?;
    file.try_lock().map_err(|error| match error {
        TryLockError::WouldBlock => io::Error::other("another spanbridge has locked it"),
        TryLockError::Error(error) => error,
    })?;
    let mut version = String::new();
    file.read_to_string(&mut version)?;
    match version.trim() {
        VERSION => {}
        "" | "1" | "2" => {
            file.rewind()?;
            file.write_all(format!("{VERSION}\n").as_bytes())?;
            machine.sync_file(&file)?;
            // The parent need not be readable, nor on a file system that can sync.
            let _ = machine.sync_directory(&directory.join(".."));
        }
        other => {
            return Err(io::Error::other(format!(
                "it has version {other:?} and this release reads up to {VERSION}; use a later one"
            )));
        }
    }
    Ok(file)
}

/// Opens or creates a file, for reading and writing.
pub(super) fn open(path: &Path) -> io::Result<File> {
    File::options().create(true).truncate(false).read(true).write(true).open(path)
}

/// Succeeds too when the file is already gone.
pub(super) fn remove(path: &Path) -> io::Result<()> {
    fs::remove_file(path)
        .or_else(|error| if error.kind() == io::ErrorKind::NotFound { Ok(()) } else { Err(error) })
}

/// A file that takes its name only once it is whole. It is removed unless it does.
pub(super) struct Draft {
    pub file: File,
    path: PathBuf,
}

impl Draft {
    pub fn new(directory: &Path) -> io::Result<Self> {
        // Hidden, so that `convert` passes over it.
        let path = directory.join(format!(".{:016x}.{DRAFT}", fastrand::u64(..)));
        Ok(Self { file: open(&path)?, path })
    }

    /// Whether a crash left this file behind.
    pub fn is_leftover(path: &Path) -> bool {
        path.extension().is_some_and(|extension| extension == DRAFT)
    }

    pub fn rename(self, path: &Path) -> io::Result<()> {
        fs::rename(&self.path, path)
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}
