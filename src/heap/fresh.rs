//! Long writes on a disk: keeping to the memory budget, and writing large fresh blocks once instead
//! of through the journal.

use super::janitor::Janitor;
use super::{Heap, Writer};
use crate::error::Result;

impl Heap {
    /// No write is under way.
    pub(super) fn maintain_journal(&self) -> Result<()> {
        if let Some(journal) = self.memory.journal()
            && journal.maintain()?
            && self.memory.storage().ownership().is_some()
        {
            Janitor::wake(&mut self.janitor.lock(), &self.gate, journal);
        }
        Ok(())
    }
}

impl Writer<'_> {
    /// Between two steps of a long write, gives pages back and advances the checkpoint if that is due.
    /// The writer holds no latch, and has flushed all that it has stored. A short write leaves it to the next.
    #[inline]
    pub fn maintain(&self) -> Result<()> {
        let is_due =
            (self.heap.memory.journal()).is_some_and(|journal| journal.needs_maintenance());
        match is_due && self.is_long() || self.is_in_the_way() {
            true => self.maintain_now(),
            false => Ok(()),
        }
    }

    #[cold]
    fn maintain_now(&self) -> Result<()> {
        self.alone(|| self.heap.maintain_journal())
    }

    /// Runs `write`, which fills and flushes about `bytes` of blocks that nothing refers to yet, and
    /// changes nothing else. They are durable when this returns. The write is a long one.
    pub fn write_fresh<T>(
        &mut self,
        bytes: u64,
        write: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let memory = &self.heap.memory;
        let bypassed = memory
            .journal()
            .filter(|journal| journal.begin_fresh(bytes));
        let written = write(self);
        memory.fence();
        let ended = bypassed.map_or(Ok(()), |journal| self.alone(|| journal.end_fresh()));
        ended.and(written)
    }
}
