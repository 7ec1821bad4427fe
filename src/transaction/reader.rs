//! What a snapshot or a transaction shares with its iterators.

use std::sync::Arc;

use super::draft::Draft;
use super::view::{self, View};
use crate::engine::Found;
use crate::error::Result;
use crate::heap::Heap;
use crate::map::Index;
use crate::sync::Mutex;

/// Public only for the sake of a sealed trait.
pub struct Reader {
    pub(super) view: View,
    /// `None` for a snapshot.
    pub(super) draft: Option<Mutex<Draft>>,
}

impl Reader {
    #[inline]
    pub(super) fn new(heap: Arc<Heap>, writes: bool) -> Result<Arc<Self>> {
        let view = View::new(heap)?;
        Ok(Arc::new(Self {
            view,
            draft: writes.then(Mutex::default),
        }))
    }

    #[inline]
    pub(super) fn admit(&self, map: &Index) -> Result<()> {
        let user = if self.draft.is_some() {
            "transaction"
        } else {
            "snapshot"
        };
        map.ensure_in(&self.view.pin.heap, user)
    }

    /// Without a buffer the value is not read.
    #[inline]
    pub(super) fn get(
        &self,
        map: &Arc<Index>,
        key: &[u8],
        buffer: Option<&mut Vec<u8>>,
    ) -> Result<Option<Found>> {
        self.admit(map)?;
        map.check_key_size(key)?;
        if let Some(mut draft) = self.draft.as_ref().map(Mutex::lock) {
            if let Some(value) = draft.value(map, key) {
                return Ok(view::lend(value, buffer));
            }
            draft.note_key(map, key)?;
        }
        self.view.get(map, key, buffer)
    }

    pub(super) fn len(&self, map: &Arc<Index>) -> Result<u64> {
        self.admit(map)?;
        let count = self.view.len(map)?;
        let Some(mut draft) = self.draft.as_ref().map(Mutex::lock) else {
            return Ok(count);
        };
        draft.note_count(map);
        Ok(count.saturating_add_signed(draft.added(map, &self.view)?))
    }
}
