//! Which process may use a pool after a `fork`.
//!
//! Parent and child then have the same lock and equal handles, and either may carry on. The first to
//! write or close *claims* the pool by advancing a word that they share. The other's copy of that
//! word is out of date from then on, and so is all that it keeps in DRAM.

use std::io;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::SeqCst};

use remanent_sys::fork::{self, SharedWord};

use crate::sync::{Backoff, Mutex};

/// A number of claims that is never reached.
const LOST: u64 = u64::MAX;

pub(crate) struct Ownership {
    claims: SharedWord,
    /// What `claims` holds for as long as this process may use the pool.
    known_claims: AtomicU64,
    /// The fork epoch of the last claim.
    claimed_epoch: AtomicU64,
    /// Held while the two differ because of this process's own claim.
    claiming: Mutex<()>,
    /// The process that opened the pool or last claimed it, as far as this one knows.
    owner: AtomicU32,
    /// The generation of the last process to have called [`Ownership::inherit`].
    generation: AtomicU64,
    inheriting: Mutex<()>,
}

impl Ownership {
    pub(super) fn new() -> io::Result<Self> {
        Ok(Self {
            claims: SharedWord::new()?,
            known_claims: AtomicU64::new(0),
            claimed_epoch: LOST.into(),
            claiming: Mutex::default(),
            owner: std::process::id().into(),
            generation: fork::generation().into(),
            inheriting: Mutex::default(),
        })
    }

    /// Must precede a child's first use of the pool. If another thread `was_writing` at the fork,
    /// the parent went on with that write and the child has half of it, so the child has lost.
    #[inline]
    pub fn inherit(&self, was_writing: impl FnOnce() -> bool) {
        if self.generation.load(SeqCst) == fork::generation() {
            return;
        }
        let _inheriting = self.inheriting.lock();
        if self.generation.load(SeqCst) != fork::generation() {
            if was_writing() || self.claiming.is_locked() {
                self.known_claims.store(LOST, SeqCst);
            }
            self.generation.store(fork::generation(), SeqCst);
        }
    }

    fn known_claims(&self) -> Option<u64> {
        let is_inherited = self.generation.load(SeqCst) == fork::generation();
        Some(self.known_claims.load(SeqCst)).filter(|&known| is_inherited && known != LOST)
    }

    /// Whether no other process has claimed the pool.
    #[inline]
    pub fn is_current(&self) -> bool {
        let agrees = || self.known_claims() == Some(self.claims.get().load(SeqCst));
        agrees()
            || self.known_claims().is_some() && {
                let _claiming = self.claiming.lock();
                agrees()
            }
    }

    /// Shuts out every process that was forked so far, and returns the [epoch](fork::epoch) for
    /// which that holds. `None` if another was first.
    pub fn claim(&self) -> Option<u64> {
        let (mut epoch, mut backoff) = (fork::epoch(), Backoff::default());
        while fork::is_under_way(epoch) {
            backoff.pause();
            epoch = fork::epoch();
        }
        self.known_claims()?;
        let _claiming = self.claiming.lock();
        let (known, claims) = (self.known_claims()?, self.claims.get());
        (claims.compare_exchange(known, known + 1, SeqCst, SeqCst)).ok()?;
        self.known_claims.store(known + 1, SeqCst);
        self.owner.store(std::process::id(), SeqCst);
        self.claimed_epoch.store(epoch, SeqCst);
        Some(epoch)
    }

    /// Whether this process has claimed the pool, and has not forked since.
    pub fn is_exclusive(&self) -> bool {
        self.claimed_epoch.load(SeqCst) == fork::epoch()
    }

    /// Whether dropping the last handle closes the pool here. It does not in a child that never
    /// wrote, whose parent may want to go on.
    pub fn claim_to_close(&self) -> bool {
        self.owner.load(SeqCst) == std::process::id() && self.claim().is_some()
    }
}
