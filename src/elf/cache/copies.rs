//! Lines copied to DRAM. Like the pool they are in huge pages, or a hit could cost more than a miss.

use std::sync::atomic::Ordering::Relaxed;

use remanent_sys::{HUGE_PAGE_BYTES, Mapping};

use crate::error::Result;
use crate::limits::MIN_POOL_BYTES;
use crate::offset::{LINE_BYTES, LINE_WORDS, Line};

#[derive(Default)]
pub(in crate::elf) struct Copies {
    count: u64,
    mapping: Option<Mapping>,
}

impl Copies {
    /// Copies `lines`, which are `count` in number. The outer error is a lack of memory.
    pub fn of<E>(
        count: u64,
        lines: impl Iterator<Item = Result<Line, E>>,
    ) -> Result<Result<Self, E>> {
        if count == 0 {
            return Ok(Ok(Self::default()));
        }
        // The kernel grants a mapping of any size, but refuses the allocator what it cannot have.
        std::hint::black_box(super::reserved::<Line>(count)?);
        let bytes = count * LINE_BYTES;
        let mapped = bytes.next_multiple_of(MIN_POOL_BYTES);
        let mapping = Mapping::anonymous(mapped).and_then(|it| it.expose(mapped).map(|()| it));
        let mapping = mapping.map_err(|_| super::no_memory(bytes))?;
        if bytes >= HUGE_PAGE_BYTES {
            // Without them it is only slower.
            let _ = mapping.prefer_huge_pages(0..bytes - bytes % HUGE_PAGE_BYTES);
        }
        let words = mapping
            .words(0, count as usize * LINE_WORDS)
            .unwrap_or_default();
        let copied = words
            .chunks(LINE_WORDS)
            .zip(lines)
            .try_for_each(|(words, line)| {
                words
                    .iter()
                    .zip(line?)
                    .for_each(|(word, value)| word.store(value, Relaxed));
                Ok(())
            });
        Ok(copied.map(|()| Self {
            count,
            mapping: Some(mapping),
        }))
    }

    pub fn bytes(&self) -> u64 {
        self.count * LINE_BYTES
    }

    #[inline(always)]
    fn mapping_with(&self, index: u64) -> Option<&Mapping> {
        (index < self.count).then_some(self.mapping.as_ref())?
    }

    #[inline(always)]
    pub fn get(&self, index: u64) -> Option<Line> {
        let words = self
            .mapping_with(index)?
            .words(index * LINE_BYTES, LINE_WORDS)?;
        Some(std::array::from_fn(|word| words[word].load(Relaxed)))
    }

    /// Starts to load a copy, and says whether there is one.
    #[inline]
    pub fn prefetch(&self, index: u64) -> bool {
        let mapping = self.mapping_with(index);
        mapping
            .inspect(|it| it.prefetch(index * LINE_BYTES))
            .is_some()
    }
}
