//! Long work of a sole writer on a disk: keeping to the memory budget, and writing large fresh
//! blocks once instead of through the journal.

use super::Writer;
use super::janitor::Janitor;
use crate::error::Result;

impl Writer<'_> {
    /// Gives pages back and advances the checkpoint, if that is due. The writer is the sole one, holds
    /// no latch, and has flushed all that it has stored.
    #[inline]
    pub fn maintain(&self) -> Result<()> {
        match (self.heap.memory.journal()).is_some_and(|journal| journal.needs_maintenance()) {
            true => self.maintain_journal(),
            false => Ok(()),
        }
    }

    #[cold]
    pub(super) fn maintain_journal(&self) -> Result<()> {
        let (heap, memory) = (self.heap, &self.heap.memory);
        if let Some(journal) = memory.journal()
            && journal.maintain()?
            && memory.storage().ownership().is_some()
        {
            Janitor::wake(&mut heap.janitor.lock(), &heap.gate, journal);
        }
        Ok(())
    }

    /// Runs `write`, which fills and flushes about `bytes` of blocks that nothing refers to yet, and
    /// changes nothing else. They are durable when this returns. The writer is the sole one.
    pub fn write_fresh<T>(
        &mut self,
        bytes: u64,
        write: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let memory = &self.heap.memory;
        memory
            .journal()
            .inspect(|journal| journal.begin_fresh(bytes));
        let written = write(self);
        memory.fence();
        let ended = memory
            .journal()
            .map_or(Ok(()), |journal| journal.end_fresh());
        ended.and(written)
    }
}
