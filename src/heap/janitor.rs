//! The thread that writes pages to their places beside the writers, and gives an idle pool's pages back.
//!
//! It is started by the first write that leaves enough of them. It keeps neither the pool open nor a
//! fork from being clean: what it works on lies in a slot that closing empties, and forks wait for its step.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use remanent_sys::fork;

use super::gate::Gate;
use crate::memory::journal::Journal;
use crate::sync::Mutex;

/// A pool that has had no write for this long is idle.
const IDLE: Duration = Duration::from_secs(1);
const STACK_BYTES: usize = 256 << 10;

type Slot = Mutex<Option<(Arc<Gate>, Arc<Journal>)>>;

pub(super) struct Janitor {
    slot: Arc<Slot>,
    thread: Option<JoinHandle<()>>,
    /// Whether it has to be woken. Waking it needlessly would have every page fault interrupt its CPU.
    is_asleep: Arc<AtomicBool>,
    /// The thread does not exist in a process of another generation.
    generation: u64,
}

enum Next {
    Stop,
    Sleep,
    Watch,
    Continue,
}

impl Janitor {
    /// Has `janitor` look after the journal, starting one if this process has none. If no thread can
    /// be had, the pages stay within their budget all the same.
    pub fn wake(janitor: &mut Option<Self>, gate: &Arc<Gate>, journal: &Arc<Journal>) {
        match janitor {
            Some(Self {
                thread: Some(thread),
                generation,
                is_asleep,
                ..
            }) if *generation == fork::generation() => {
                if is_asleep.swap(false, SeqCst) || journal.has_waiting_copies() {
                    thread.thread().unpark();
                }
            }
            _ => {
                let slot = Arc::new(Mutex::new(Some((gate.clone(), journal.clone()))));
                let builder = thread::Builder::new()
                    .name("remanent-pages".into())
                    .stack_size(STACK_BYTES);
                let is_asleep = Arc::new(AtomicBool::new(false));
                let shared = (slot.clone(), is_asleep.clone());
                *janitor = Some(Self {
                    slot,
                    thread: builder.spawn(move || run(&shared.0, &shared.1)).ok(),
                    is_asleep,
                    generation: fork::generation(),
                });
            }
        }
    }
}

fn run(slot: &Slot, is_asleep: &AtomicBool) {
    let mut last_write = (Default::default(), Instant::now());
    loop {
        let next = {
            let _no_fork = fork::hold_off();
            match &*slot.lock() {
                None => Next::Stop,
                Some((_, journal))
                    if journal.has_waiting_copies() && journal.may_write_unasked() =>
                {
                    journal.write_waiting_copies();
                    Next::Continue
                }
                Some((_, journal)) if journal.lsn() != last_write.0 => {
                    last_write = (journal.lsn(), Instant::now());
                    Next::Watch
                }
                Some((gate, _)) if last_write.1.elapsed() < IDLE || gate.is_busy() => Next::Watch,
                Some((_, journal)) if !journal.may_write_unasked() => Next::Watch,
                Some((gate, journal)) => gate.alone(|| {
                    let has_more = journal.give_back();
                    is_asleep.store(!has_more, SeqCst);
                    if has_more {
                        Next::Continue
                    } else {
                        Next::Sleep
                    }
                }),
            }
        };
        match next {
            Next::Stop => return,
            Next::Sleep => thread::park(),
            Next::Watch => thread::park_timeout(IDLE / 4),
            // Lets a fork or a close have the locks.
            Next::Continue => thread::park_timeout(Duration::from_micros(200)),
        }
    }
}

impl Drop for Janitor {
    fn drop(&mut self) {
        self.slot.lock().take();
        match self.thread.take() {
            Some(thread) if self.generation == fork::generation() => {
                thread.thread().unpark();
                let _ = thread.join();
            }
            inherited => std::mem::forget(inherited),
        }
    }
}
