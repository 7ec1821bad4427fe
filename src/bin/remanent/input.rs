//! A file argument, where `-` means stdin, and a way to read it twice.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, Read, Seek, Write};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};

use crate::failure::{Failure, Outcome};

pub struct Input {
    name: PathBuf,
    file: File,
    /// Known only for a regular file, which is also the only kind that can be read again.
    len: Option<u64>,
    /// An unnamed file with all that has been read from any other kind.
    spool: Option<File>,
}

impl Input {
    pub fn open(path: &Path) -> Outcome<Self> {
        let is_stdin = path.as_os_str() == "-";
        let (name, file) = if is_stdin {
            let stdin = io::stdin().as_fd().try_clone_to_owned();
            (Path::new("stdin"), stdin.map(File::from))
        } else {
            (path, File::open(path))
        };
        let file = file.map_err(|error| Failure::at(name, error))?;
        let metadata = file.metadata().map_err(|error| Failure::at(name, error))?;
        if metadata.is_dir() {
            return Err(Failure::at(name, "is a directory, not a file"));
        }
        Ok(Self {
            name: name.to_owned(),
            file,
            // Stdin may have been read in part already, so its start is not the file's.
            len: (metadata.is_file() && !is_stdin).then_some(metadata.len()),
            spool: None,
        })
    }

    /// Opens input that `rewind` will be called on.
    pub fn open_twice(path: &Path) -> Outcome<Self> {
        let mut input = Self::open(path)?;
        if input.len.is_none() {
            let spool = tempfile::tempfile().map_err(|error| input.failure(spool_error(error)))?;
            input.spool = Some(spool);
        }
        Ok(input)
    }

    /// Goes back to the start, after all of the input has been read.
    pub fn rewind(&mut self) -> Outcome {
        if let Some(spool) = self.spool.take() {
            self.file = spool;
        }
        self.file.rewind().map_err(|error| self.failure(error))
    }

    pub fn len(&self) -> Option<u64> {
        self.len
    }

    pub fn failure(&self, cause: impl Display) -> Failure {
        Failure::at(&self.name, cause)
    }
}

impl Read for &Input {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let count = (&self.file).read(out)?;
        if let Some(mut spool) = self.spool.as_ref() {
            spool.write_all(&out[..count]).map_err(spool_error)?;
        }
        Ok(count)
    }
}

fn spool_error(error: io::Error) -> io::Error {
    io::Error::other(format!(
        "cannot keep a copy of the input in {}: {error}; set TMPDIR or name a file",
        std::env::temp_dir().display()
    ))
}
