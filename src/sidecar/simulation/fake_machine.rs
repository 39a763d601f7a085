//! A clock that moves when told to, and a disk that forgets what was not synced.

use std::collections::HashMap;
use std::ffi::OsString;
use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::{Duration, Instant, SystemTime};

use crate::sidecar::machine::Machine;

/// In 2001, so that a time from the real clock is plain to see.
const EPOCH: Duration = Duration::from_secs(1_000_000_000);
const YEAR: Duration = Duration::from_secs(365 * 24 * 3600);

pub(super) struct FakeMachine {
    data: PathBuf,
    booted: Instant,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    elapsed: Duration,
    /// By inode, which the handle keeps from being used again.
    files: HashMap<u64, Synced>,
    /// The names in each directory at its last sync; `None` for a directory.
    names: HashMap<PathBuf, Vec<(OsString, Option<u64>)>>,
    /// How many more syncs succeed.
    fuse: Option<usize>,
    /// Set once the power has gone: the index as it then was. The database does its own syncs.
    index_at_cut: Option<Vec<u8>>,
}

struct Synced {
    handle: File,
    content: Vec<u8>,
}

fn content(file: &File) -> Vec<u8> {
    let mut bytes = vec![0; file.metadata().unwrap().len() as usize];
    file.read_exact_at(&mut bytes, 0).unwrap();
    bytes
}

impl FakeMachine {
    pub fn new(data: PathBuf) -> Self {
        Self { data, booted: Instant::now(), state: Mutex::default() }
    }

    pub fn advance(&self, time: Duration) {
        self.state.lock().unwrap().elapsed += time;
    }

    /// The power goes during the sync after this many.
    pub fn cut_power_after(&self, syncs: usize) {
        self.state.lock().unwrap().fuse = Some(syncs);
    }

    pub fn is_off(&self) -> bool {
        self.state.lock().unwrap().index_at_cut.is_some()
    }

    /// After the process has ended. If the power went, the directory is left as the disk had it.
    pub fn reboot(&self, random: &mut fastrand::Rng) {
        let state = &mut *self.state.lock().unwrap();
        state.files.values().for_each(|file| file.handle.unlock().unwrap());
        let Some(index) = state.index_at_cut.take() else { return };
        let (files, names) = (std::mem::take(&mut state.files), std::mem::take(&mut state.names));
        state.fuse = None;
        fs::remove_dir_all(&self.data).unwrap();
        fs::create_dir(&self.data).unwrap();
        let mut directories = vec![self.data.clone()];
        while let Some(directory) = directories.pop() {
            for (name, inode) in names.get(&directory).into_iter().flatten() {
                let path = directory.join(name);
                let Some(Synced { handle, content: synced }) = inode.map(|it| &files[&it]) else {
                    fs::create_dir(&path).unwrap();
                    directories.push(path);
                    continue;
                };
                // Some of what was appended may have reached the disk, or zeros in its place.
                let (written, mut left) = (content(handle), synced.clone());
                let unsynced = written.get(synced.len()..).unwrap_or_default();
                let torn = &unsynced[..random.usize(..=unsynced.len())];
                match random.u8(..3) {
                    0 => left.extend(torn),
                    1 => left.resize(left.len() + torn.len(), 0),
                    _ => {}
                }
                fs::write(&path, if name == "index.redb" { &index } else { &left }).unwrap();
                let file = File::open(&path).unwrap();
                let now = SystemTime::UNIX_EPOCH + EPOCH + state.elapsed;
                file.set_modified(handle.metadata().unwrap().modified().unwrap().min(now)).unwrap();
                let inode = file.metadata().unwrap().ino();
                state.files.insert(inode, Synced { handle: file, content: left });
            }
            state.note_names(&directory);
        }
    }

    fn burn_fuse(&self, state: &mut State) -> io::Result<()> {
        match &mut state.fuse {
            None => {}
            Some(left @ 1..) => *left -= 1,
            Some(_) => {
                let index = || fs::read(self.data.join("index.redb")).unwrap_or_default();
                state.index_at_cut.get_or_insert_with(index);
                return Err(io::Error::other("the power is off"));
            }
        }
        Ok(())
    }
}

impl State {
    fn note_names(&mut self, directory: &Path) {
        let mut names = Vec::new();
        for entry in fs::read_dir(directory).unwrap().map(Result::unwrap) {
            let inode =
                Some(entry.metadata().unwrap()).filter(|it| it.is_file()).map(|it| it.ino());
            if let Some(inode) = inode {
                let open = || Synced { handle: File::open(entry.path()).unwrap(), content: vec![] };
                self.files.entry(inode).or_insert_with(open);
            }
            names.push((entry.file_name(), inode));
        }
        names.sort();
        self.names.insert(directory.into(), names);
        let named: Vec<_> = self.names.values().flatten().filter_map(|(_, inode)| *inode).collect();
        self.files
            .retain(|inode, it| named.contains(inode) || it.handle.metadata().unwrap().nlink() > 0);
    }
}

impl Machine for FakeMachine {
    fn time(&self) -> SystemTime {
        SystemTime::UNIX_EPOCH + EPOCH + self.state.lock().unwrap().elapsed
    }

    fn instant(&self) -> Instant {
        self.booted + self.state.lock().unwrap().elapsed
    }

    fn sync_file(&self, file: &File) -> io::Result<()> {
        let (now, facts) = (self.time(), file.metadata()?);
        let mut state = self.state.lock().unwrap();
        if facts.modified()? > now + YEAR {
            file.set_modified(now)?;
        }
        self.burn_fuse(&mut state)?;
        let synced = Synced { handle: file.try_clone()?, content: content(file) };
        state.files.insert(facts.ino(), synced);
        Ok(())
    }

    fn sync_directory(&self, directory: &Path) -> io::Result<()> {
        let mut state = self.state.lock().unwrap();
        self.burn_fuse(&mut state)?;
        if !directory.ends_with("..") {
            state.note_names(directory);
        }
        Ok(())
    }
}
