//! The undo log: what the guarded words of a change held before it.
//!
//! A header word has the length of the body in its high half and a checksum in its low one, and is
//! zero between changes. For each line the body has a word with the line's number << 8 and a mask
//! of its words, and then those words. A log that fails its checksum was never complete, so nothing
//! that it guards has been stored.

use smallvec::SmallVec;

use super::node::DraftLine;
use crate::checksum;
use crate::engine::slot::bits;
use crate::error::Result;
use crate::heap::MarkBitmap;
use crate::heap::header::HEAP;
use crate::memory::Span;
use crate::meter::Purpose;
use crate::offset::{LINE_BYTES, LINE_WORDS, Offset};

#[derive(Clone, Copy)]
pub(super) struct Undo<'a> {
    span: Span<'a>,
    words: usize,
}

impl<'a> Undo<'a> {
    /// The largest change rewrites three nodes, and a word each in a chain of leaves and the anchor.
    pub fn words_for(node_bytes: u64) -> usize {
        let lines = (node_bytes / LINE_BYTES) as usize;
        (3 * lines * (LINE_WORDS + 1) + 2 * LINE_WORDS).next_multiple_of(LINE_WORDS)
    }

    pub fn new(span: Span<'a>, words: usize) -> Self {
        Self { span, words }
    }

    fn header(&self, body: &[u64]) -> u64 {
        let length = body.len() as u64;
        let seed = checksum::crc32c(checksum::seed(self.span.at()), &[length]);
        let crc = body
            .iter()
            .fold(seed, |crc, &word| checksum::crc32c(crc, &[word]));
        length << 32 | u64::from(crc)
    }

    pub fn is_idle(&self) -> bool {
        self.span.load() == [0]
    }

    /// Makes the old content of the guarded words durable.
    pub fn record(&self, lines: &[DraftLine]) {
        let mut body = SmallVec::<[u64; 96]>::new();
        for line in lines.iter().filter(|line| line.guarded != 0) {
            body.push((line.span.at().0 / LINE_BYTES) << 8 | u64::from(line.guarded));
            body.extend(bits(line.guarded.into()).map(|index| line.span.peek(index)));
        }
        let _booking = self.span.memory().writing(Purpose::Log);
        self.span.store(0, self.header(&body));
        (1..)
            .zip(&body)
            .for_each(|(index, &word)| self.span.store(index, word));
        self.span.part(0, 1 + body.len()).persist();
    }

    /// The commit point of a logged change: before it a crash undoes the change.
    pub fn retire(&self) {
        let _booking = self.span.memory().writing(Purpose::Log);
        self.span.store(0, 0);
        self.span.part(0, 1).persist();
    }

    /// Restores the words of a change that a crash interrupted. The log is still to be retired.
    /// `verified` has the blocks of other indexes, which a forged log must not change.
    pub fn roll_back(&self, verified: &MarkBitmap) -> Result<()> {
        let (memory, [header]) = (self.span.memory(), self.span.load());
        let length = (header >> 32) as usize;
        if length == 0 || length >= self.words {
            return Ok(());
        }
        let body: Vec<u64> = self.span.part(1, length).iter().collect();
        if !checksum::agree(self.header(&body), header) {
            return Ok(());
        }
        let (mut rest, mut lines) = (&body[..], Vec::new());
        while let Some(&place) = rest.split_off_first() {
            let (at, mask) = (Offset((place >> 8) * LINE_BYTES), place & 0xff);
            let old = rest
                .split_off(..mask.count_ones() as usize)
                .filter(|_| at >= HEAP && !verified.has_claimed_in_line(at));
            let old =
                old.ok_or_else(|| memory.corrupt(self.span.at(), "an undo log is malformed"))?;
            lines.push((memory.span(at, LINE_WORDS)?, mask, old));
        }
        for (line, mask, old) in lines {
            bits(mask)
                .zip(old)
                .for_each(|(index, &word)| line.store(index, word));
            line.flush();
        }
        memory.fence();
        Ok(())
    }
}
