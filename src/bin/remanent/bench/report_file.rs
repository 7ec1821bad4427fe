//! Where the HTML page goes. It appears whole or not at all.

use std::fs::Permissions;
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use super::cleanup;
use crate::failure::{Failure, Outcome};

pub struct ReportFile {
    path: PathBuf,
    replaces: bool,
}

impl ReportFile {
    /// Finds out before the jobs run whether the page can be written after them.
    pub fn check(path: &Path, force: bool) -> Outcome<Self> {
        let report = match path.metadata() {
            Ok(file) if !file.is_file() => return Err(Failure::at(path, "is not a regular file")),
            Ok(file) if file.len() > 0 && !force => {
                return Err(Failure::at(path, "already exists; --force overwrites it"));
            }
            // The page goes where a link points.
            Ok(_) => Self {
                path: path.canonicalize().map_err(|e| Failure::at(path, e))?,
                replaces: true,
            },
            Err(_) => Self {
                path: path.to_owned(),
                replaces: force,
            },
        };
        report.draft().map_err(|error| report.failure(&error))?;
        Ok(report)
    }

    pub fn write(&self, page: &str) -> Outcome {
        let write = || -> io::Result<()> {
            let mut draft = self.draft()?;
            draft.write_all(page.as_bytes())?;
            if self.replaces {
                draft.persist(&self.path)?;
            } else {
                draft.persist_noclobber(&self.path)?;
            }
            Ok(())
        };
        cleanup::guarded(|| Ok((write().map_err(|error| self.failure(&error))?, None))).map(drop)
    }

    fn draft(&self) -> io::Result<NamedTempFile> {
        tempfile::Builder::new()
            .permissions(Permissions::from_mode(0o666))
            .tempfile_in(self.path.parent().unwrap_or(Path::new(".")))
    }

    fn failure(&self, error: &io::Error) -> Failure {
        let cause = error.kind();
        Failure::at(&self.path, format_args!("cannot write the report: {cause}"))
    }
}
