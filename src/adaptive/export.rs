//! Lists an index as it was at one instant, without holding up its writers.
//!
//! An update moves an entry, so a plain query could meet it twice or never. While an export runs,
//! writers therefore note how many copies an entry had before they first changed it.

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};

use super::cursor::{Cursor, Mode};
use super::index::AdaptiveIndex;
use super::point::Point;
use super::state::{Earlier, MergeState};
use crate::catalogued::Visit;
use crate::error::Result;

impl AdaptiveIndex {
    /// Gives each export the number of copies of an entry that is about to change.
    pub(super) fn preserve(&self, state: &mut MergeState, entry: &Point) -> Result<()> {
        state.exports.retain(|export| export.strong_count() != 0);
        for export in state.exports.iter().filter_map(Weak::upgrade) {
            let copies = self.count(state, entry)?;
            export.lock().entry(entry.clone()).or_insert(copies);
        }
        Ok(())
    }

    /// Visits each entry in order, with its row in decimal. It is exact if `noted` is among the
    /// state's exports.
    pub(super) fn list(&self, noted: Arc<Earlier>, visit: &mut Visit) -> Result<()> {
        let mut cursor = Cursor::new(self, Point::everything(), Mode::Peek);
        let (mut earlier, mut passed, buffer) = (BTreeMap::new(), None, &mut [0; 8]);
        loop {
            let more = cursor.fetch(self)?;
            for (entry, copies) in std::mem::take(&mut *noted.lock()) {
                if Some(&entry) > passed.as_ref() {
                    earlier.entry(entry).or_insert(copies);
                }
            }
            if !more {
                return (earlier.into_iter()).try_for_each(|it| self.list_copies(it, visit));
            }
            for index in 0..cursor.entries.len() {
                let (key, row) = cursor.entries.get(index, buffer);
                let entry = self.shape.point(key, row);
                while let Some(first) = earlier.first_entry().filter(|it| *it.key() < entry) {
                    self.list_copies(first.remove_entry(), visit)?;
                }
                if !earlier.contains_key(&entry) {
                    visit(key, row.to_string().as_bytes())?;
                }
                passed = Some(entry);
            }
        }
    }

    fn list_copies(&self, (entry, copies): (Point, u64), visit: &mut Visit) -> Result<()> {
        let (key, row) = self.parse_inserted(&entry.0)?;
        (0..copies).try_for_each(|_| visit(&key, row.to_string().as_bytes()))
    }
}
