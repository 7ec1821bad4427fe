//! An index that nobody has asked for yet, or that damage keeps from opening.

use std::sync::Arc;

use crate::catalogued::{self, Catalogued, Descriptor, IndexInfo};
use crate::error::{Error, Result};
use crate::heap::catalog::Entry;
use crate::heap::summary::Content;
use crate::heap::{Heap, Writer};
use crate::loss::Flaw;

pub(super) struct UnopenedIndex {
    heap: Arc<Heap>,
    pub entry: Entry,
    pub descriptor: Box<dyn Descriptor>,
    pub info: IndexInfo,
    /// What it left at the last close. `None` once another has taken its place, or it has been dropped.
    state: Option<Content>,
    flaw: Option<Flaw>,
}

impl UnopenedIndex {
    /// An index that can only be scanned, until it is given its [part](UnopenedIndex::take_part).
    pub fn new(heap: &Arc<Heap>, entry: Entry, descriptor: Box<dyn Descriptor>) -> Self {
        Self {
            heap: heap.clone(),
            entry,
            info: descriptor.info(),
            descriptor,
            state: None,
            flaw: None,
        }
    }

    pub fn take_part(&mut self, part: &Content) {
        let (info, state) = catalogued::read_part(&*self.descriptor, part).unzip();
        self.info = info.unwrap_or_else(|| self.descriptor.info());
        (self.state, self.flaw) = (Some(state.unwrap_or_default()), None);
    }

    pub fn info(&self) -> IndexInfo {
        let mut info = self.info.clone();
        info.note =
            (info.note).map(|note| self.descriptor.note_before_opening(&self.heap.memory, note));
        info
    }

    pub fn set_damaged(&mut self, flaw: Flaw) {
        self.info.note = Some("damaged: it cannot be read".into());
        (self.state, self.flaw) = (Some(Content::default()), Some(flaw));
    }

    pub fn open(&mut self) -> Result<Arc<dyn Catalogued>> {
        if let Some(flaw) = self.flaw {
            return Err(self.heap.memory.flawed(flaw));
        }
        let opened =
            self.descriptor
                .resume(&self.heap, self.entry, self.state.get_or_insert_default());
        match opened {
            Ok(_) => self.state = None,
            Err(Error::Corrupt { offset, cause, .. }) => self.set_damaged(Flaw { offset, cause }),
            Err(_) => {}
        }
        opened
    }

    /// Frees the entry, which is not in the catalog. Which other blocks it has is not known.
    pub fn destroy(mut self, writer: &mut Writer) {
        self.state = None;
        self.entry.free(writer);
        writer.note_leak();
    }
}

impl Drop for UnopenedIndex {
    fn drop(&mut self) {
        if let Some(state) = self.state.take() {
            catalogued::leave(&self.heap, self.entry, || {
                (
                    self.info.clone(),
                    Some(Box::new(|saver| saver.keep_all(state))),
                )
            });
        }
    }
}
