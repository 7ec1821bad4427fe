//! Running the current test again in a child process, where [`inherited`] tells it its role.

use std::env;
use std::io::{self, BufRead, BufReader, Read};
use std::process::{self, ChildStdout, Command, Stdio};

use remanent::{Engine, Medium};

use crate::support::{Site, test_name};

const PATH: &str = "REMANENT_CHILD_POOL";
const ENGINE: &str = "REMANENT_CHILD_ENGINE";
const MEDIUM: &str = "REMANENT_CHILD_MEDIUM";
/// Sets a child's reports apart from what the test harness prints.
const MARK: &str = "child reports: ";

/// In a child, the site that its parent gave it.
pub fn inherited() -> Option<Site> {
    let site = Site {
        path: env::var_os(PATH)?.into(),
        engine: env::var(ENGINE).unwrap().parse().unwrap(),
        medium: env::var(MEDIUM).unwrap().parse().unwrap(),
        directory: None,
    };
    report(0);
    Some(site)
}

/// For a test that needs a process to itself: the site in the child, and `None` once that has passed.
pub fn alone(engine: Engine, medium: Medium) -> Option<Site> {
    let site = inherited();
    if site.is_none() {
        Child::spawn(&Site::new(engine, medium)).finish();
    }
    site
}

/// Sends a number to the parent.
pub fn report(number: u64) {
    println!("{MARK}{number}");
}

/// Blocks until the parent calls [`Child::finish`], or is gone.
pub fn wait_for_parent() {
    io::stdin().read_to_end(&mut Vec::new()).unwrap();
}

/// A child that is killed when dropped.
pub struct Child {
    process: process::Child,
    reports: BufReader<ChildStdout>,
}

impl Child {
    pub fn spawn(site: &Site) -> Self {
        Self::spawn_after(site, &[], "true")
    }

    /// Starts a shell through `launcher`, runs `setup` in it, and then becomes the test.
    pub fn spawn_after(site: &Site, launcher: &[&str], setup: &str) -> Self {
        let script = format!("{setup} && exec \"$@\"");
        let words = [launcher, &["sh", "-c", &script, "sh"]].concat();
        let mut process = Command::new(words[0])
            .args(&words[1..])
            .arg(env::current_exe().unwrap())
            .args(["--exact", &test_name(), "--nocapture", "--include-ignored"])
            .env(PATH, &site.path)
            .env(ENGINE, site.engine.to_string())
            .env(MEDIUM, site.medium.to_string())
            .current_dir(site.directory.as_ref().unwrap())
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let reports = BufReader::new(process.stdout.take().unwrap());
        let mut child = Self { process, reports };
        assert_eq!(child.next_report(), Some(0), "the child did not start");
        child
    }

    /// The next number that the child reported, or `None` once it has ended.
    pub fn next_report(&mut self) -> Option<u64> {
        loop {
            let mut line = String::new();
            self.reports.read_line(&mut line).unwrap();
            if let Some((_, number)) = line.strip_suffix('\n')?.split_once(MARK) {
                return Some(number.parse().unwrap());
            }
        }
    }

    /// Sends `SIGKILL`, and gives the last of the reports not yet read.
    pub fn kill(mut self) -> Option<u64> {
        assert_eq!(
            self.process.try_wait().unwrap(),
            None,
            "the child ended by itself"
        );
        self.process.kill().unwrap();
        std::iter::from_fn(|| self.next_report()).last()
    }

    /// Lets the child end, and asserts that its test passed.
    pub fn finish(mut self) {
        drop(self.process.stdin.take());
        while self.next_report().is_some() {}
        let status = self.process.wait().unwrap();
        assert!(status.success(), "the child ended with {status}");
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
