//! The public `Snapshot`.

use std::fmt;
use std::ops::Bound::Unbounded;
use std::sync::Arc;

use super::reader::Reader;
use crate::catalogued::Visit;
use crate::engine::{Chunk, Direction, KeyBuf};
use crate::error::{Error, Result};
use crate::heap::Heap;
use crate::map::Index;

/// Every map of a pool, as it was at one instant. Get one from [`Pool::snapshot`](crate::Pool::snapshot).
///
/// It sees each write, batch and transaction wholly or not at all, and all that had returned when it was
/// taken. It holds still whatever is written later, even if a map is cleared or dropped; a map that is
/// created later is empty in it. It blocks no writer. Clones are cheap, and keep the pool open.
///
/// # Errors
///
/// While it lives, writers keep what they replace in memory. Past the
/// [budget](crate::Options::version_budget), the reads of the oldest snapshot fail with `SnapshotTooOld`.
/// They fail with `InvalidInput` for a map of another pool, with `Poisoned` once a commit has been
/// left unfinished, and otherwise as those of a [`Map`](crate::Map) do.
///
/// ```
/// # let dir = tempfile::tempdir()?;
/// # let pool = remanent::Pool::create(dir.path().join("stock.pool"))?;
/// let stock = pool.map::<str, u32>("stock")?;
/// stock.insert("pear", &8)?;
/// let before = pool.snapshot()?;
/// stock.clear()?;
/// assert_eq!(before.get(&stock, "pear")?, Some(8));
/// assert_eq!((before.len(&stock)?, stock.len()), (1, 0));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Snapshot(pub(super) Arc<Reader>);

impl Snapshot {
    pub(crate) fn new(heap: Arc<Heap>) -> Result<Self> {
        Reader::new(heap, false).map(Self)
    }

    /// Lists a map. If the snapshot gives out on the way, the rest is as a plain scan finds it.
    pub(crate) fn export(&self, map: &Index, visit: &mut Visit) -> Result<()> {
        let (mut chunk, mut from) = (Chunk::default(), Some(Unbounded::<KeyBuf>));
        while let Some(start) = from {
            let bounds = (start.as_ref().map(KeyBuf::as_slice), Unbounded);
            match (self.0.view).scan(map, bounds, Direction::Forward, usize::MAX, &mut chunk) {
                Err(Error::SnapshotTooOld { .. } | Error::Poisoned { .. }) => {
                    return map
                        .for_each_while(bounds, |key, value| visit(key, value).map(|()| true));
                }
                scanned => scanned?,
            }
            while let Some((key, value)) = chunk.pop_first() {
                visit(key, value)?;
            }
            from = chunk.resume.take();
        }
        Ok(())
    }
}

impl fmt::Debug for Snapshot {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Snapshot")
            .field("path", &self.0.view.pin.heap.memory.path())
            .finish_non_exhaustive()
    }
}
