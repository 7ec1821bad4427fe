//! Noticing a `fork` without a system call, and a word that parent and child go on sharing.
//!
//! Forks are seen through the C library's handlers, so a bare `clone` system call is not.

use std::cell::Cell;
use std::io;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Mutex, MutexGuard, Once, PoisonError};

use crate::{Mapping, address_space};

/// The forks under way in the low bits, and above them those that have ended.
static EPOCH: AtomicU64 = AtomicU64::new(0);
const ENDED: u64 = 1 << 24;
static GENERATION: AtomicU64 = AtomicU64::new(0);

static HOLD_OFF: Mutex<()> = Mutex::new(());
/// The [`Delay`]s in the low bits, and above them the forks that refuse new ones.
static DELAYS: AtomicU64 = AtomicU64::new(0);
const REFUSING: u64 = 1 << 32;

thread_local! {
    static HELD: Cell<Option<MutexGuard<'static, ()>>> = const { Cell::new(None) };
}

/// Makes every fork wait until the result is dropped. It is for a background thread, whose work a
/// child would inherit half done.
pub fn hold_off() -> MutexGuard<'static, ()> {
    HOLD_OFF.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Makes every fork wait until it is dropped.
#[derive(Debug)]
pub struct Delay(());

/// Like [`hold_off`], for short work that any number of threads may do at once, and that can be left undone.
/// `None` while a fork is under way. Being refused writes nothing, so it cannot hold the fork up.
#[inline]
pub fn try_delay() -> Option<Delay> {
    let add = |count| (count < REFUSING).then_some(count + 1);
    (DELAYS.fetch_update(SeqCst, SeqCst, add).ok()).map(|_| Delay(()))
}

impl Drop for Delay {
    #[inline]
    fn drop(&mut self) {
        DELAYS.fetch_sub(1, SeqCst);
    }
}

/// A number that never repeats, and changes before a fork and again after it, on both sides.
#[inline(always)]
pub fn epoch() -> u64 {
    EPOCH.load(SeqCst)
}

/// Whether a thread was inside `fork` in this epoch.
pub fn is_under_way(epoch: u64) -> bool {
    !epoch.is_multiple_of(ENDED)
}

/// A number that is one higher in a child than in its parent.
pub fn generation() -> u64 {
    GENERATION.load(SeqCst)
}

/// Starts to count forks, unless that is being done already.
pub(crate) fn watch() {
    extern "C" fn before() {
        // First, since the work that this waits for may wait for threads that wait for the epoch.
        let _ = HELD.try_with(|held| held.set(Some(hold_off())));
        DELAYS.fetch_add(REFUSING, SeqCst);
        while !DELAYS.load(SeqCst).is_multiple_of(REFUSING) {
            std::thread::sleep(std::time::Duration::from_micros(20));
        }
        EPOCH.fetch_add(1, SeqCst);
        address_space::hold();
    }
    extern "C" fn in_parent() {
        address_space::release();
        EPOCH.fetch_add(ENDED - 1, SeqCst);
        DELAYS.fetch_sub(REFUSING, SeqCst);
        let _ = HELD.try_with(Cell::take);
    }
    extern "C" fn in_child() {
        address_space::release();
        GENERATION.fetch_add(1, SeqCst);
        DELAYS.store(0, SeqCst);
        // Other threads' forks do not go on here.
        EPOCH.store((epoch() / ENDED + 1) * ENDED, SeqCst);
        let _ = HELD.try_with(Cell::take);
    }
    static WATCHING: Once = Once::new();
    WATCHING.call_once(|| {
        // SAFETY: the handlers take no arguments and do not unwind.
        let status = unsafe { libc::pthread_atfork(Some(before), Some(in_parent), Some(in_child)) };
        if status != 0 {
            // The call fails only if its small allocation does.
            std::alloc::handle_alloc_error(std::alloc::Layout::new::<[usize; 4]>());
        }
    });
}

/// A word, zero at first, that a fork does not copy: all descendants see the same one.
#[derive(Debug)]
pub struct SharedWord(Mapping);

impl SharedWord {
    /// Also starts to count forks.
    pub fn new() -> io::Result<Self> {
        watch();
        Mapping::shared_page().map(Self)
    }

    /// The word.
    pub fn get(&self) -> &AtomicU64 {
        &self.0.words(0, 1).expect("the whole page is exposed")[0]
    }
}
