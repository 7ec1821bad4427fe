//! What a snapshot or a transaction shares with its iterators.

use std::sync::Arc;

use super::view::{self, View};
use super::workspace::Workspace;
use crate::engine::Found;
use crate::error::Result;
use crate::heap::Heap;
use crate::map::Index;
use crate::sync::Mutex;

/// Public only for the sake of a sealed trait.
pub struct Reader {
    pub(super) view: View,
    /// `None` for a snapshot.
    pub(super) workspace: Option<Mutex<Workspace>>,
}

impl Reader {
    #[inline]
    pub(super) fn new(heap: Arc<Heap>, writes: bool) -> Result<Arc<Self>> {
        let view = View::new(heap)?;
        Ok(Arc::new(Self {
            view,
            workspace: writes.then(Mutex::default),
        }))
    }

    #[inline]
    pub(super) fn admit(&self, map: &Index) -> Result<()> {
        let user = if self.workspace.is_some() {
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
        if let Some(mut workspace) = self.workspace.as_ref().map(Mutex::lock) {
            if let Some(value) = workspace.value(map, key) {
                return Ok(view::lend(value, buffer));
            }
            workspace.note_key(map, key)?;
        }
        self.view.get(map, key, buffer)
    }

    pub(super) fn len(&self, map: &Arc<Index>) -> Result<u64> {
        self.admit(map)?;
        let count = self.view.len(map)?;
        let Some(mut workspace) = self.workspace.as_ref().map(Mutex::lock) else {
            return Ok(count);
        };
        let number = workspace.writes.number(map);
        workspace.reads.add_count(number);
        Ok(count.saturating_add_signed(workspace.added(map, &self.view)?))
    }
}
