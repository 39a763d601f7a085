//! The clock and the syncs, which tests replace to play a month or a loss of power.

use std::fs::File;
use std::io;
use std::path::Path;
use std::time::{Instant, SystemTime};

pub(super) trait Machine: Send + Sync {
    /// For ages, which outlast the process.
    fn time(&self) -> SystemTime;
    /// For waiting.
    fn instant(&self) -> Instant;
    /// Makes a file's content survive a loss of power. The file must be open for reading too.
    fn sync_file(&self, file: &File) -> io::Result<()>;
    /// Does the same for the names in a directory.
    fn sync_directory(&self, directory: &Path) -> io::Result<()>;
}

pub(super) struct RealMachine;

impl Machine for RealMachine {
    fn time(&self) -> SystemTime {
        SystemTime::now()
    }

    fn instant(&self) -> Instant {
        Instant::now()
    }

    fn sync_file(&self, file: &File) -> io::Result<()> {
        file.sync_data()
    }

    fn sync_directory(&self, directory: &Path) -> io::Result<()> {
        // Windows has no such call.
        if cfg!(unix) { File::open(directory)?.sync_all() } else { Ok(()) }
    }
}
