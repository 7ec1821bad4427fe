//! When a group commit is complete.
//!
//! Threads that commit in a loop would otherwise fall into two groups, which take turns with the disk.
//! So the next frame waits for as many threads as were waiting at the end of the last, but for no longer
//! after that end than a sync takes. A thread that is alone never waits.

use std::time::{Duration, Instant};

use super::state::Lsn;

const LONGEST_WAIT: Duration = Duration::from_millis(1);

#[derive(Default)]
pub(super) struct Group {
    /// The last frame that was taken covers this.
    pub taken: Lsn,
    /// The threads that wait for the next frame, and those that waited for the last.
    pub waiting: u32,
    served: u32,
    /// How many are expected, and until when.
    expected: Option<(u32, Instant)>,
}

impl Group {
    pub fn take(&mut self, lsn: Lsn) {
        (self.taken, self.served, self.expected) = (lsn, std::mem::take(&mut self.waiting), None);
    }

    /// Notes the end of a sync that began at `start`.
    pub fn finish(&mut self, start: Instant) {
        let now = Instant::now();
        self.expected = Some((
            self.served + self.waiting,
            now + (now - start).min(LONGEST_WAIT),
        ));
    }

    /// How long to wait for more threads, if at all. Under shuttle no time passes.
    pub fn patience(&self) -> Option<Duration> {
        let (count, until) = self.expected?;
        (self.waiting < count && !cfg!(shuttle))
            .then(|| until.checked_duration_since(Instant::now()))?
    }
}
