//! The turn of a transaction that keeps meeting conflicts: other threads' writes wait for it.
//!
//! It is a lease and no lock, because the caller's code runs meanwhile and may itself wait for a write.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::{Duration, Instant};

use crate::sync::{Backoff, Mutex, ThreadId, thread_id};

#[derive(Default)]
pub(crate) struct Turn {
    is_taken: AtomicBool,
    lease: Mutex<Option<(ThreadId, Instant)>>,
    queue: Mutex<()>,
}

impl Turn {
    /// The thread whose lease is running.
    fn holder(&self) -> Option<ThreadId> {
        let lease = self.lease.lock().filter(|&(_, end)| Instant::now() < end);
        lease.map(|(thread, _)| thread)
    }

    /// Whether this thread must not write now. The answer holds for as long as it keeps its lane.
    #[inline]
    pub fn is_another_threads(&self) -> bool {
        self.is_taken.load(SeqCst) && self.holder().is_some_and(|holder| holder != thread_id())
    }

    pub fn wait(&self) {
        let mut backoff = Backoff::default();
        while self.is_another_threads() {
            backoff.pause();
        }
    }

    /// Starts a lease within what `pause_writers` returns. False if this thread has one already.
    pub fn take<P>(&self, length: Duration, pause_writers: impl FnOnce() -> P) -> bool {
        if self.holder() == Some(thread_id()) {
            return false;
        }
        let _first = self.queue.lock();
        self.wait();
        let _paused = pause_writers();
        let mut lease = self.lease.lock();
        *lease = Some((thread_id(), Instant::now() + length));
        self.is_taken.store(true, SeqCst);
        true
    }

    pub fn end(&self) {
        let mut lease = self.lease.lock();
        if lease
            .take_if(|(holder, _)| *holder == thread_id())
            .is_some()
        {
            self.is_taken.store(false, SeqCst);
        }
    }

    pub(super) fn is_busy(&self) -> bool {
        self.lease.is_locked() || self.queue.is_locked()
    }
}
