//! Sequential writes into the block of a new tree.
//!
//! Each piece holds a lane only while it is stored. So a long build lets others pause the writers,
//! and lets the `File` medium give back the pages that it has copied.

use crate::checksum::word_of;
use crate::elf::line::{self, Array, CONTENT_BYTES, LineNumber};
use crate::elf::tree::Tree;
use crate::error::Result;
use crate::heap::Heap;
use crate::offset::{LINE_BYTES, LINE_WORDS, Line, Offset};

const PIECE_LINES: usize = 256;

#[derive(Clone, Copy)]
pub(super) struct Output<'a> {
    pub heap: &'a Heap,
    pub tree: &'a Tree,
}

impl<'a> Output<'a> {
    /// Runs `heap`, which fills the words from `at` on, and flushes them.
    fn piece(self, at: Offset, words: usize, heap: impl FnOnce() -> Result<()>) -> Result<()> {
        let mut writer = self.heap.writer();
        writer.enter()?;
        heap()?;
        self.heap.memory.span(at, words)?.flush();
        Ok(())
    }

    /// Writes all that precedes the lines.
    pub fn head(self) -> Result<()> {
        let (memory, tree, marks) = (&self.heap.memory, self.tree, self.tree.marks());
        self.piece(tree.at, (marks.at.0 - tree.at.0) as usize / 8, || {
            tree.store_head(memory)
        })?;
        let step = PIECE_LINES * LINE_WORDS;
        (0..marks.words()).step_by(step).try_for_each(|first| {
            let end = marks.words().min(first + step as u64);
            self.piece(marks.at + first * 8, (end - first) as usize, || {
                marks.store_blank(memory, first..end)
            })
        })
    }

    /// Writes and empties `lines`, and moves `next` past them.
    fn lines(self, next: &mut LineNumber, lines: &mut Vec<Line>) -> Result<()> {
        let (at, words) = (
            self.tree.lines_at() + next.0 * LINE_BYTES,
            lines.len() * LINE_WORDS,
        );
        *next = *next + lines.len() as u64;
        self.piece(at, words, || {
            let span = self.heap.memory.span(at, words)?;
            for (index, mut content) in lines.drain(..).enumerate() {
                let span = span.part(index * LINE_WORDS, LINE_WORDS);
                line::seal(span.at(), &mut content);
                (0..LINE_WORDS).for_each(|word| span.store(word, content[word]));
            }
            Ok(())
        })
    }

    pub fn bytes(self, mut next: LineNumber, bytes: impl Iterator<Item = u8>) -> Result<()> {
        let (mut bytes, mut lines) = (bytes.peekable(), Vec::new());
        while bytes.peek().is_some() {
            let mut content = [0; LINE_BYTES as usize];
            content[..CONTENT_BYTES]
                .iter_mut()
                .zip(&mut bytes)
                .for_each(|(to, byte)| *to = byte);
            lines.push(std::array::from_fn(|word| word_of(&content[word * 8..])));
            if lines.len() == PIECE_LINES {
                self.lines(&mut next, &mut lines)?;
            }
        }
        self.lines(&mut next, &mut lines)
    }

    /// Writes an array whose records are single numbers.
    pub fn numbers(self, array: &'a Array, mut numbers: impl Iterator<Item = u64>) -> Result<()> {
        let mut writer = self.array(array);
        numbers.try_for_each(|number| writer.push([number]))?;
        writer.finish()
    }

    pub fn array(self, array: &'a Array) -> ArrayWriter<'a> {
        ArrayWriter {
            output: self,
            array,
            next: array.first,
            lines: Vec::new(),
            in_line: array.per_line,
        }
    }
}

pub(super) struct ArrayWriter<'a> {
    output: Output<'a>,
    array: &'a Array,
    /// Where `lines` belong.
    next: LineNumber,
    lines: Vec<Line>,
    /// The records in the last of them.
    in_line: u32,
}

impl ArrayWriter<'_> {
    #[inline]
    pub fn push(&mut self, values: impl IntoIterator<Item = u64>) -> Result<()> {
        let (array, record_lines) = (self.array, self.array.record_lines as usize);
        if self.in_line == array.per_line {
            if self.lines.len() >= PIECE_LINES {
                self.output.lines(&mut self.next, &mut self.lines)?;
            }
            self.lines
                .resize(self.lines.len() + record_lines, [0; LINE_WORDS]);
            self.in_line = 0;
        }
        let (first, bit) = (
            self.lines.len() - record_lines,
            self.in_line * array.record_bits,
        );
        for (field, value) in array.fields.iter().zip(values) {
            field.put(&mut self.lines[first + field.line as usize], bit, value);
        }
        self.in_line += 1;
        Ok(())
    }

    pub fn finish(mut self) -> Result<()> {
        self.output.lines(&mut self.next, &mut self.lines)
    }
}
