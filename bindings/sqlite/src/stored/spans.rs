//! The ranges of keys that a search has to read.
//!
//! For a numeric column they are exact. Any other column is compared with a number in one of three
//! ways, by an affinity that SQLite does not reveal: as it is, with the number as text, or with its
//! own text as a number, so that `'1'` and `'01.0'` both equal 1. The ranges cover all three, and
//! SQLite tests the rows.

use std::ops::Bound::{Excluded, Included};

use super::key::{self, PAST};
use super::plan::Plan;
use super::row::Row;
use super::{Storage, StoredTable};
use crate::edge::{Argument, Operator};
use crate::error::Result;
use crate::schema::KeyColumn;
use crate::value::{Affinity, Value};

/// Past so many combinations of the values of lists, only the first list narrows the search.
const MAX_COMBINATIONS: usize = 1 << 16;

/// The keys from `start` up to but without `end`. A search for whole keys has only `start`.
#[derive(Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Span {
    pub start: Vec<u8>,
    pub end: Vec<u8>,
}

/// A list that keeps its buffers.
#[derive(Default)]
pub struct Spans {
    spans: Vec<Span>,
    count: usize,
    prefix: Vec<u8>,
    /// Whether each span is one key.
    pub are_whole_keys: bool,
    /// Whether a column that was given one value may have several.
    pub is_ambiguous: bool,
}

impl Spans {
    /// In the order in which they are to be read.
    #[inline]
    pub fn all(&self) -> &[Span] {
        &self.spans[..self.count]
    }

    pub fn find(&mut self, table: &StoredTable, plan: &Plan, arguments: &[Argument]) -> Result<()> {
        let (equal, bounds) = match plan.lists[..] {
            [_, second, ..] if combinations(plan, arguments)? > MAX_COMBINATIONS => {
                (second, &[][..])
            }
            _ => (plan.equal, &plan.bounds[..]),
        };
        (self.count, self.is_ambiguous) = (0, equal != plan.equal);
        self.are_whole_keys = equal == table.schema.key.len();
        self.prefix.clear();
        let mut search = Search {
            table,
            equal,
            lists: &plan.lists,
            bounds,
            arguments,
            out: self,
        };
        search.descend(0)?;
        if self.count > 1 {
            self.spans.truncate(self.count);
            self.spans.sort_unstable();
            self.spans.dedup();
            self.count = self.spans.len();
            if plan.backward {
                self.spans.reverse();
            }
        }
        Ok(())
    }

    /// Adds a span with the prefix at both ends.
    fn push(&mut self) -> &mut Span {
        if self.count == self.spans.len() {
            self.spans.push(Span::default());
        }
        let span = &mut self.spans[self.count];
        self.count += 1;
        span.start.clone_from(&self.prefix);
        span.end.clone_from(&self.prefix);
        span
    }
}

fn combinations(plan: &Plan, arguments: &[Argument]) -> Result<usize> {
    plan.lists.iter().try_fold(1usize, |product, &place| {
        let mut count = 0;
        arguments[place].each(|_| {
            count += 1;
            Ok(())
        })?;
        Ok(product.saturating_mul(count))
    })
}

impl Span {
    /// Narrows one end, which is still just the prefix.
    fn bound(&mut self, part: KeyColumn, operator: Operator, value: Value) {
        let is_start = operator.is_lower_bound() != part.descending;
        let is_inclusive = matches!(operator, Operator::AtLeast | Operator::AtMost);
        let side = if is_start {
            &mut self.start
        } else {
            &mut self.end
        };
        key::push(side, part, value);
        if is_start != is_inclusive {
            side.push(PAST);
        }
    }

    /// Narrows both ends to the texts that may stand for a number.
    fn keep_numerals(&mut self, part: KeyColumn, with_infinity: bool) {
        let past = match with_infinity {
            true => Value::Blob(b""),
            false => Value::Text(&[b'9' + 1]),
        };
        self.bound(part, Operator::AtLeast, Value::Text(b""));
        self.bound(part, Operator::Less, past);
    }
}

struct Search<'a> {
    table: &'a StoredTable,
    equal: usize,
    lists: &'a [usize],
    bounds: &'a [Operator],
    arguments: &'a [Argument],
    out: &'a mut Spans,
}

impl Search<'_> {
    /// Adds the spans within the prefix, which has so many columns.
    fn descend(&mut self, place: usize) -> Result<()> {
        if place == self.equal {
            return self.add_bounds();
        }
        let part = self.table.schema.key[place];
        let affinity = self.table.schema.columns[part.column].affinity;
        let (argument, is_list) = (&self.arguments[place], self.lists.contains(&place));
        let mut numbers = Vec::new();
        let mut visit = |argument: &Argument| {
            argument.with(affinity.of_bounds(), |value| {
                let number = value.number().filter(|_| !affinity.is_numeric());
                numbers.extend(number);
                if matches!(value, Value::Null) || (number.is_some() && affinity == Affinity::Text)
                {
                    return Ok(());
                }
                self.descend_into(place, value)
            })?
        };
        match is_list {
            true => argument.each(visit)?,
            false => visit(argument)?,
        }
        if !numbers.is_empty() {
            let texts = self.spellings(part, numbers)?;
            let values = texts.len() + usize::from(affinity == Affinity::Blob);
            self.out.is_ambiguous |= !is_list && values > 1;
            for text in texts {
                self.descend_into(place, Value::Text(&text))?;
            }
        }
        Ok(())
    }

    fn descend_into(&mut self, place: usize, value: Value) -> Result<()> {
        let length = self.out.prefix.len();
        key::push(&mut self.out.prefix, self.table.schema.key[place], value);
        self.descend(place + 1)?;
        self.out.prefix.truncate(length);
        Ok(())
    }

    fn add_bounds(&mut self) -> Result<()> {
        let (schema, length) = (&self.table.schema, self.out.prefix.len());
        let span = self.out.push();
        let Some(&part) = schema.key.get(self.equal) else {
            return Ok(());
        };
        let affinity = schema.columns[part.column].affinity;
        let (mut has_null, mut ceiling) = (false, None);
        let bounds = self.bounds.iter();
        for (&operator, argument) in bounds.zip(&self.arguments[self.equal..]) {
            argument.with(affinity.of_bounds(), |value| match value {
                Value::Null => has_null = true,
                _ => {
                    span.bound(part, operator, value);
                    ceiling = value.number().filter(|_| operator.is_upper_bound());
                }
            })?;
        }
        if span.end.len() == length {
            span.end.push(PAST);
        }
        if has_null {
            self.out.count -= 1;
        } else if let Some(ceiling) = ceiling.filter(|_| !affinity.is_numeric()) {
            self.out.push().keep_numerals(part, ceiling.is_infinite());
        }
        Ok(())
    }

    /// The texts of the next column that SQLite may take for one of `numbers`.
    fn spellings(&self, part: KeyColumn, mut numbers: Vec<f64>) -> Result<Vec<Vec<u8>>> {
        let (start, end) = (self.out.prefix.clone(), self.out.prefix.clone());
        let mut span = Span { start, end };
        span.keep_numerals(part, numbers.iter().any(|number| number.is_infinite()));
        numbers.sort_unstable_by(f64::total_cmp);

        let Storage { rows, session } = self.table.storage()?;
        let keys = (Included(&span.start), Excluded(&span.end));
        let mut entries = session.range(&self.table.connection, rows, keys)?;
        let (mut row, mut found) = (Row::default(), Vec::<Vec<u8>>::new());
        while let Some(entry) = entries.next_encoded() {
            entry?.1.clone_into(&mut row.bytes);
            self.table.parse(&mut row)?;
            if let Some(Value::Text(text)) = row.get(part.column)
                && found.last().is_none_or(|last| last != text)
                && is_near_one_of(text, &numbers)
            {
                found.push(text.into());
            }
        }
        Ok(found)
    }
}

/// `numbers` ascend. SQLite writes reals with 15 digits, and does not always read the nearest one.
fn is_near_one_of(text: &[u8], numbers: &[f64]) -> bool {
    let finite = |number: f64| number.clamp(-1e308, 1e308);
    let read = str::from_utf8(text)
        .ok()
        .and_then(|it| it.trim().parse().ok());
    read.map(finite).is_some_and(|read| {
        let margin = read.abs() * 1e-13 + f64::MIN_POSITIVE;
        let first = numbers.partition_point(|&number| finite(number) < read - margin);
        (numbers.get(first)).is_some_and(|&number| finite(number) <= read + margin)
    })
}
