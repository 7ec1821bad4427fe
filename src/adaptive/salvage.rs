//! Listing an index around its damage.
//!
//! Any of its parts can have the entries of a range, so the edges of the damage are found by trying ranges.

use super::cursor::{Cursor, Mode};
use super::index::AdaptiveIndex;
use super::point::{Point, PointRange};
use crate::catalogued::Visit;
use crate::error::Result;
use crate::loss::{Flaw, Gap, GapsBetween};

/// One more than the highest head.
const END: u128 = 1 << 64;
/// After so many, the rest is given up.
const MOST_GAPS: usize = 4096;

/// Before every entry with this head.
fn point(head: u128) -> Point {
    u64::try_from(head).map_or(Point::everything().end, |head| {
        Point::from_bytes(&head.to_be_bytes())
    })
}

/// The first head after `low` that `is_past`, as `high` is.
fn first_past(mut low: u128, mut high: u128, is_past: impl Fn(u128) -> bool) -> u128 {
    while low + 1 < high {
        let middle = low.midpoint(high);
        *(if is_past(middle) { &mut high } else { &mut low }) = middle;
    }
    high
}

impl AdaptiveIndex {
    pub(super) fn list_sound(&self, visit: &mut Visit) -> Result<Vec<Gap>> {
        let (mut gaps, mut start) = (GapsBetween::default(), Point::default());
        let is_sound =
            |range| matches!(self.list_until_damage(range, &mut |_, _| Ok(())), Ok(None));
        for _ in 0..MOST_GAPS {
            let mut pass = |key: &[u8], row: &[u8]| {
                gaps.pass(key);
                visit(key, row)
            };
            let Some((stop, flaw)) = self.list_until_damage(start..point(END), &mut pass)? else {
                break;
            };
            let bad = first_past(stop.head().into(), END, |end| {
                !is_sound(stop.clone()..point(end))
            }) - 1;
            self.list_until_damage(stop..point(bad), &mut pass)?;
            gaps.lose(flaw);
            let is_past = |head| head >= END || is_sound(point(head)..point(head + 1));
            let past = (0..=64)
                .map(|power| END.min(bad + (1 << power)))
                .find(|&head| is_past(head));
            start = point(first_past(bad, past.unwrap_or(END), is_past));
        }
        Ok(gaps.gaps)
    }

    /// Says where it had to stop, if it had to.
    fn list_until_damage(
        &self,
        range: PointRange,
        visit: &mut Visit,
    ) -> Result<Option<(Point, Flaw)>> {
        let (mut cursor, buffer) = (Cursor::new(self, range, Mode::Peek), &mut [0; 8]);
        loop {
            let position = cursor.position().clone();
            match cursor.fetch(self) {
                Ok(true) => {}
                Ok(false) => return Ok(None),
                Err(error) => return Ok(Some((position, Flaw::of(error)?))),
            }
            for index in 0..cursor.entries.len() {
                let (key, row) = cursor.entries.get(index, buffer);
                visit(key, row.to_string().as_bytes())?;
            }
        }
    }
}
