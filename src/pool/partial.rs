//! A new file that gets its name only once it is whole and durable.

use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use remanent_sys::file;

use crate::checksum;
use crate::storage::sync_directory;

pub(super) struct Partial {
    pub file: File,
    target: PathBuf,
    /// Its name meanwhile, on a file system where every file needs one.
    hidden: Option<PathBuf>,
}

/// The steps by which a file takes the place of another, on a file system or in the simulator.
pub(crate) trait Replacement: Sized {
    /// Makes the file durable, with its length, owner and mode.
    fn sync_file(&mut self) -> io::Result<()>;

    /// Gives it the other's name.
    fn rename(&mut self) -> io::Result<()>;

    /// Makes that durable.
    fn sync_name(&mut self) -> io::Result<()>;

    /// Puts the file in the place of the one that has its name.
    fn replace(mut self) -> io::Result<()> {
        self.sync_file()?;
        // The commit point: the name leads to one whole file or to the other.
        self.rename()?;
        self.sync_name()
    }
}

fn directory_of(path: &Path) -> &Path {
    let parent = path.parent().filter(|it| !it.as_os_str().is_empty());
    parent.unwrap_or(Path::new("."))
}

impl Partial {
    /// Where it can, the file has no name, so that nothing is left even if the process is killed.
    /// Elsewhere its name depends on the target alone, and the next attempt clears it away.
    pub fn create(target: &Path, mode: u32) -> io::Result<Self> {
        let mut options = OpenOptions::new();
        options.read(true).write(true).mode(mode);
        let unnamed = (options.clone().custom_flags(file::OPEN_UNNAMED)).open(directory_of(target));
        let (file, hidden) = match unnamed {
            Ok(unnamed) if file::path_of(&unnamed).exists() => (unnamed, None),
            _ => {
                let hidden = hidden_name(target);
                remove_if_abandoned(&hidden)?;
                (options.create_new(true).open(&hidden)?, Some(hidden))
            }
        };
        Ok(Self {
            file,
            target: target.into(),
            hidden,
        })
    }

    /// Gives the file its name, unless another has taken that meanwhile.
    pub fn publish(mut self) -> io::Result<()> {
        self.file.sync_all()?;
        match &self.hidden {
            None => file::link(&self.file, &self.target)?,
            Some(hidden) => rename_unless_taken(hidden, &self.target)?,
        }
        self.hidden = None;
        sync_directory(directory_of(&self.target), &self.file)
    }
}

impl Replacement for Partial {
    fn sync_file(&mut self) -> io::Result<()> {
        self.file.sync_all()
    }

    fn rename(&mut self) -> io::Result<()> {
        let hidden = hidden_name(&self.target);
        if self.hidden.is_none() {
            // Only a file that has a name can take another's.
            remove_if_abandoned(&hidden)?;
            file::link(&self.file, &hidden)?;
            self.hidden = Some(hidden.clone());
        }
        fs::rename(&hidden, &self.target)?;
        self.hidden = None;
        Ok(())
    }

    fn sync_name(&mut self) -> io::Result<()> {
        sync_directory(directory_of(&self.target), &self.file)
    }
}

impl Drop for Partial {
    fn drop(&mut self) {
        if let Some(hidden) = &self.hidden {
            let _ = fs::remove_file(hidden);
        }
    }
}

fn hidden_name(target: &Path) -> PathBuf {
    let name = target.file_name().unwrap_or_default().as_encoded_bytes();
    let hash = checksum::of_bytes(!0, name);
    target.with_file_name(format!(".remanent-{hash:08x}.partial"))
}

/// A file that is still being written is locked.
fn remove_if_abandoned(path: &Path) -> io::Result<()> {
    let flags = file::OPEN_WITHOUT_FOLLOWING | file::OPEN_WITHOUT_WAITING;
    match OpenOptions::new()
        .write(true)
        .custom_flags(flags)
        .open(path)
    {
        Ok(left) if left.try_lock().is_ok() => fs::remove_file(path),
        Ok(_) => Err(io::Error::other("another copy is being written there")),
        Err(_) => Ok(()),
    }
}

fn rename_unless_taken(old: &Path, new: &Path) -> io::Result<()> {
    match file::rename_unless_taken(old, new) {
        Err(error) if file::is_refusal(&error) && new.symlink_metadata().is_ok() => {
            Err(ErrorKind::AlreadyExists.into())
        }
        Err(error) if file::is_refusal(&error) => fs::rename(old, new),
        outcome => outcome,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hidden_file_is_cleared_away_unless_it_is_being_written() {
        let directory = tempfile::tempdir().unwrap();
        let hidden = hidden_name(&directory.path().join("copy"));
        let left = File::create(&hidden).unwrap();
        left.lock().unwrap();
        assert!(remove_if_abandoned(&hidden).is_err() && hidden.exists());
        left.unlock().unwrap();
        remove_if_abandoned(&hidden).unwrap();
        assert!(!hidden.exists());
    }
}
