//! `set-aside/`: what could not be converted or delivered, as files that people can use.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::SystemTime;

use super::files::{self, Draft};
use crate::send::Signal;
use crate::sidecar::machine::Machine;
use crate::sidecar::process::lock;
use crate::telemetry::TraceId;

/// A file takes whole blocks of the disk, however little it holds.
const BLOCK_BYTES: u64 = 4096;

/// What a file holds, as its name says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Aside {
    /// A trace's records before a position, as the Collector's file exporter would write them.
    Records(TraceId, u64),
    /// A Trace as JSON.
    Trace(TraceId),
    /// One export request.
    Request { refusal: Refusal, hash: u64, signal: Signal, is_json: bool },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Refusal {
    /// The backend refused this request.
    Request,
    /// It takes none of this signal. These files would come without end, so they expire.
    Signal,
}

impl Aside {
    fn signal(self) -> Option<Signal> {
        if let Self::Request { signal, .. } = self { Some(signal) } else { None }
    }

    fn name(self) -> String {
        match self {
            Self::Records(id, position) => format!("{id}-{position}.otlp.pb"),
            Self::Trace(id) => format!("{id}.json"),
            Self::Request { refusal, hash, signal, is_json } => {
                let why = if refusal == Refusal::Request { "refused" } else { "unsupported" };
                let encoding = if is_json { "json" } else { "pb" };
                format!("{why}-{}-{hash:016x}.otlp.{encoding}", signal.name())
            }
        }
    }

    fn parse(name: &str) -> Option<Self> {
        let aside = match name.split(['-', '.']).collect::<Vec<_>>()[..] {
            [id, _] => Self::Trace(TraceId::from_hex(id)?),
            [id, position, _, _] => Self::Records(TraceId::from_hex(id)?, position.parse().ok()?),
            [why, signal, hash, _, encoding] => Self::Request {
                refusal: if why == "refused" { Refusal::Request } else { Refusal::Signal },
                hash: u64::from_str_radix(hash, 16).ok()?,
                signal: signal.parse().ok()?,
                is_json: encoding == "json",
            },
            _ => return None,
        };
        (aside.name() == name).then_some(aside)
    }
}

pub(crate) struct Listed {
    pub aside: Aside,
    pub path: PathBuf,
    pub size: u64,
    pub modified: SystemTime,
}

pub(crate) struct SetAside {
    data: PathBuf,
    machine: Arc<dyn Machine>,
    /// By signal, as of the last listing and with what was written and removed since. People delete
    /// files too.
    sizes: Mutex<BTreeMap<Option<Signal>, u64>>,
}

impl SetAside {
    /// A view of a directory that a sidecar may be using.
    pub(in crate::sidecar) fn beside(data: &Path, machine: Arc<dyn Machine>) -> Self {
        Self { data: data.into(), machine, sizes: Mutex::default() }
    }

    pub(super) fn open(data: &Path, machine: Arc<dyn Machine>) -> io::Result<Self> {
        let set_aside = Self::beside(data, machine);
        let mut leftovers = set_aside.paths()?.into_iter().filter(|path| Draft::is_leftover(path));
        leftovers.try_for_each(|path| files::remove(&path))?;
        set_aside.list().map(|_| set_aside)
    }

    pub fn size(&self) -> u64 {
        lock(&self.sizes).values().sum()
    }

    /// The size of one signal's requests.
    pub fn size_of(&self, signal: Signal) -> u64 {
        lock(&self.sizes).get(&Some(signal)).copied().unwrap_or_default()
    }

    pub fn write(
        &self,
        aside: Aside,
        write: impl FnOnce(&mut File) -> io::Result<()>,
    ) -> io::Result<PathBuf> {
        let directory = self.directory();
        if !directory.is_dir() {
            fs::create_dir_all(&directory)?;
            self.machine.sync_directory(&self.data)?;
        }
        let (mut draft, path) = (Draft::new(&directory)?, directory.join(aside.name()));
        write(&mut draft.file)?;
        self.machine.sync_file(&draft.file)?;
        let size = draft.file.metadata()?.len().next_multiple_of(BLOCK_BYTES);
        draft.rename(&path)?;
        *lock(&self.sizes).entry(aside.signal()).or_default() += size;
        self.sync().map(|()| path)
    }

    pub fn remove(&self, file: &Listed) -> io::Result<()> {
        files::remove(&file.path)?;
        let less = |size: &mut u64| *size = size.saturating_sub(file.size);
        lock(&self.sizes).entry(file.aside.signal()).and_modify(less);
        Ok(())
    }

    pub fn sync(&self) -> io::Result<()> {
        let directory = self.directory();
        if directory.is_dir() { self.machine.sync_directory(&directory) } else { Ok(()) }
    }

    /// The files that a sidecar wrote, oldest first.
    pub fn list(&self) -> io::Result<Vec<Listed>> {
        let listed = |path: PathBuf| {
            let (aside, facts) =
                (Aside::parse(path.file_name()?.to_str()?)?, path.metadata().ok()?);
            let size = facts.len().next_multiple_of(BLOCK_BYTES);
            Some(Listed { aside, path, size, modified: facts.modified().ok()? })
        };
        let mut files: Vec<_> = self.paths()?.into_iter().filter_map(listed).collect();
        files.sort_by_key(|file| file.modified);
        let mut sizes = BTreeMap::new();
        files.iter().for_each(|file| *sizes.entry(file.aside.signal()).or_default() += file.size);
        *lock(&self.sizes) = sizes;
        Ok(files)
    }

    fn paths(&self) -> io::Result<Vec<PathBuf>> {
        match fs::read_dir(self.directory()) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(Vec::new()),
            entries => entries?.map(|entry| Ok(entry?.path())).collect(),
        }
    }

    fn directory(&self) -> PathBuf {
        self.data.join("set-aside")
    }
}
