//! Filling an empty map from ascending keys.

use super::Index;
use super::versioned::{self, Effect};
use crate::engine::Loader;
use crate::error::{Error, Result};
use crate::heap::Writer;

impl Index {
    pub fn start_loading(&self) -> Result<Loading<'_>> {
        self.ensure_loadable(&self.heap.sole_writer()?)?;
        Ok(Loading {
            index: self,
            loader: self.engine.loader(),
            last_key: Vec::new(),
            count: 0,
        })
    }

    fn ensure_loadable(&self, _sole: &Writer) -> Result<()> {
        self.ensure_exists()?;
        match self.engine.stats().entries {
            0 => Ok(()),
            _ => Err(Error::invalid(format!(
                "index {:?}: a bulk load needs an empty map; clear it, or use a batch",
                self.name()
            ))),
        }
    }
}

/// A bulk load under way. Dropping it leaves the map as it was.
pub(crate) struct Loading<'a> {
    index: &'a Index,
    loader: Box<dyn Loader + 'a>,
    last_key: Vec<u8>,
    count: u64,
}

impl Loading<'_> {
    pub fn push(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        self.index.check_entry_size(key, Some(value))?;
        if self.count != 0 && *key <= *self.last_key {
            let (name, number) = (self.index.name(), self.count + 1);
            return Err(Error::invalid(format!(
                "index {name:?}: key number {number} is not above the one before it"
            )));
        }
        self.loader.push(&self.last_key, key, value)?;
        key.clone_into(&mut self.last_key);
        self.count += 1;
        Ok(())
    }

    pub fn finish(mut self) -> Result<u64> {
        let mut writer = versioned::sole_writer(&self.index.heap)?;
        self.index.ensure_loadable(&writer)?;
        let published = self.index.as_commit_of_map(Effect::Loads, || {
            (self.index.heap).poison_on_panic(|| self.loader.publish(&mut writer))
        });
        self.index.note_replacement(&writer);
        drop(writer);
        published.map(|()| self.count)
    }
}
