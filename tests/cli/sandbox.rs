//! A temporary directory to run commands in.

use std::fs;
use std::io::Write;
use std::path::PathBuf;
use std::process::{Command, Output, Stdio};
use std::thread;

use remanent::Pool;
use tempfile::TempDir;

pub struct Sandbox(TempDir);

pub struct Ran {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Sandbox {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::write(self.path(name), bytes).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub fn files(&self) -> Vec<String> {
        let entries = fs::read_dir(self.0.path()).unwrap();
        let name = |entry: fs::DirEntry| entry.file_name().into_string().unwrap();
        let mut names: Vec<_> = entries.map(Result::unwrap).map(name).collect();
        names.sort();
        names
    }

    /// Runs `work` on the pool `p`.
    ///
    /// A process that another test is starting holds a copy of every open file for a moment, and
    /// with it the lock. So `work` gets a file of its own, which is then copied into place.
    pub fn with_new_pool(&self, work: impl FnOnce(&Pool)) {
        let aside = Self::new();
        work(&Pool::create(aside.path("p")).unwrap());
        fs::copy(aside.path("p"), self.path("p")).unwrap();
    }

    /// The arguments are `line` split at spaces.
    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_remanent"));
        command.args(line.split(' ')).current_dir(self.0.path());
        command.env("TMPDIR", self.0.path()).stdin(Stdio::null());
        command.stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub fn run(&self, line: &str) -> Ran {
        self.command(line).output().unwrap().into()
    }

    /// Runs `line` with further arguments that may have spaces.
    pub fn run_with(&self, line: &str, more: &[&str]) -> Ran {
        self.command(line).args(more).output().unwrap().into()
    }

    /// Runs a shell script, in which `remanent` is the binary.
    pub fn shell(&self, script: &str) -> Ran {
        let script = format!("remanent() {{ \"$0\" \"$@\"; }}; {script}");
        let mut shell = Command::new("sh");
        shell.args(["-c", &script, env!("CARGO_BIN_EXE_remanent")]);
        shell.current_dir(self.0.path()).output().unwrap().into()
    }

    /// Makes `file` the index `t` of the pool `p`, in place of any other.
    pub fn index(&self, file: impl AsRef<[u8]>, flags: &str) -> Ran {
        let _ = fs::remove_file(self.path("p"));
        self.pipe(&format!("index p t - --medium emulated {flags}"), file)
    }

    /// The numbers of the rows of `t` that pass a condition, in order, and what went to stderr.
    #[track_caller]
    pub fn rows_where(&self, condition: &str) -> (Vec<u64>, String) {
        let ran = self
            .run_with("query p t --medium emulated --where", &[condition])
            .ok();
        let mut reader = csv::Reader::from_reader(ran.stdout.as_bytes());
        let number = |record: csv::Result<csv::StringRecord>| record.unwrap()[0].parse().unwrap();
        let mut rows: Vec<u64> = reader.records().map(number).collect();
        rows.sort_unstable();
        (rows, ran.stderr)
    }

    pub fn pipe(&self, line: &str, input: impl AsRef<[u8]>) -> Ran {
        self.feed(line, input.as_ref(), b"")
    }

    /// Sends `start`, then `repeated` for as long as the command reads.
    pub fn feed(&self, line: &str, start: &[u8], repeated: &[u8]) -> Ran {
        let mut child = self.command(line).stdin(Stdio::piped()).spawn().unwrap();
        let mut stdin = child.stdin.take().unwrap();
        thread::scope(|scope| {
            scope.spawn(move || {
                let chunk = repeated.repeat(4096);
                let _ = stdin.write_all(start);
                while !chunk.is_empty() && stdin.write_all(&chunk).is_ok() {}
            });
            child.wait_with_output().unwrap().into()
        })
    }

    /// The stdout of a command that must succeed.
    #[track_caller]
    pub fn ok(&self, line: &str) -> String {
        self.run(line).ok().stdout
    }
}

impl From<Output> for Ran {
    fn from(output: Output) -> Self {
        Self {
            status: output.status.code(),
            stdout: String::from_utf8(output.stdout).unwrap(),
            stderr: String::from_utf8(output.stderr).unwrap(),
        }
    }
}

impl Ran {
    #[track_caller]
    pub fn ok(self) -> Self {
        assert_eq!(self.status, Some(0), "{}", self.stderr);
        self
    }

    #[track_caller]
    pub fn notes(&self, text: &str) {
        assert!(self.stderr.contains(text), "no {text:?} in {}", self.stderr);
    }

    /// Asserts the status, an empty stdout and a one-line cause that holds `cause`.
    #[track_caller]
    pub fn fails(&self, status: i32, cause: &str) {
        assert_eq!(self.status, Some(status), "{cause}: {}", self.stderr);
        assert_eq!(self.stdout, "");
        assert_eq!(self.stderr.lines().count(), 1, "{}", self.stderr);
        self.notes(cause);
    }
}
