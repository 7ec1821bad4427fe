//! The keys that are written to a map while a backup copies it.

use crate::catalogued::NoteBudget;

#[derive(Default)]
pub(super) struct ChangedKeys {
    /// Each key behind two bytes with its length.
    keys: Vec<u8>,
    /// Whether the whole content was replaced, or too much of it to note.
    everything: bool,
    budget: NoteBudget,
}

impl ChangedKeys {
    pub fn new(budget: &NoteBudget) -> Self {
        Self {
            budget: budget.clone(),
            ..Self::default()
        }
    }

    pub fn note(&mut self, key: &[u8]) {
        // The list that `keys` makes is counted too.
        if self.everything || !self.budget.spend(2 + key.len() + size_of::<&[u8]>()) {
            return self.note_everything();
        }
        self.keys.extend((key.len() as u16).to_le_bytes());
        self.keys.extend_from_slice(key);
    }

    pub fn note_everything(&mut self) {
        (self.keys, self.everything) = (Vec::new(), true);
    }

    /// What has been noted so far. Noting goes on from a clean slate.
    pub fn take(&mut self) -> Self {
        let fresh = Self::new(&self.budget);
        std::mem::replace(self, fresh)
    }

    /// The keys in order, or `None` if any may have changed.
    pub fn keys(&self) -> Option<Vec<&[u8]>> {
        let mut rest = (!self.everything).then_some(&self.keys[..])?;
        let mut keys = Vec::from_iter(std::iter::from_fn(|| {
            let len = u16::from_le_bytes(*rest.split_off(..2)?.first_chunk()?);
            rest.split_off(..len.into())
        }));
        keys.sort_unstable();
        keys.dedup();
        Some(keys)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn notes_give_way_to_a_fresh_copy_past_their_budget() {
        let budget = NoteBudget::default();
        let mut changes = ChangedKeys::new(&budget);
        for key in [&b"b"[..], b"", b"b", b"a"] {
            changes.note(key);
        }
        assert_eq!(changes.take().keys(), Some(vec![&b""[..], b"a", b"b"]));
        (0..5000).for_each(|_| changes.note(&[7; 4096]));
        assert_eq!((changes.keys.capacity(), changes.take().keys()), (0, None));
        budget.renew();
        changes.note(b"c");
        assert_eq!(changes.keys(), Some(vec![&b"c"[..]]));
    }
}
