//! Which lines of a tree each policy caches before the first query.

use super::cache::{Cache, Chosen, Copies, Dynamic, LineCache, Rest};
use super::line::LineNumber;
use super::tree::{Damage, DimensionList, LastLine, Reading, TreeReader};
use crate::error::Result;

/// Fills a cache from a reader that has none. The outer error is a lack of memory.
pub(super) fn cache(policy: Cache, reader: &mut TreeReader) -> Result<Reading<LineCache>> {
    let layout = reader.layout;
    let fixed_end = match policy {
        Cache::Full => layout.end,
        Cache::Levels(levels) | Cache::Split { levels, .. } => layout.end_of_levels(levels),
        Cache::None | Cache::Dynamic { .. } | Cache::Probability { .. } => LineNumber(0),
    };
    let rest = match policy {
        Cache::Dynamic { bytes } | Cache::Split { bytes, .. } => {
            let dynamic = Dynamic::new(fixed_end..layout.lists_end, bytes)?;
            Ok(dynamic.map_or(Rest::Nothing, Rest::Dynamic))
        }
        Cache::Probability { bytes } => likeliest(reader, bytes)?.map(Rest::Chosen),
        Cache::None | Cache::Full | Cache::Levels(_) => Ok(Rest::Nothing),
    };
    let fixed = Copies::of(
        fixed_end.0,
        (0..fixed_end.0).map(|number| reader.line(LineNumber(number))),
    )?;
    Ok(fixed.and_then(|fixed| Ok(LineCache { fixed, rest: rest? })))
}

/// The lines that a search for a random row is likeliest to read.
fn likeliest(reader: &mut TreeReader, budget: u64) -> Result<Reading<Chosen>> {
    let mut chosen = Chosen::default();
    match choose(&mut chosen, reader, budget) {
        Ok(()) => chosen.fill(|number| reader.line(number)),
        Err(damage) => Ok(Err(damage)),
    }
}

/// A list is passed by as many searches as it has rows below it. Lists are taken in rounds, each
/// with half the least number of rows of the last, until the budget is spent.
fn choose(chosen: &mut Chosen, reader: &mut TreeReader, budget: u64) -> Reading<()> {
    let (layout, root) = (reader.layout, DimensionList::root(reader.layout));
    let mut held = vec![LastLine::default(); layout.levels.len()];
    let mut least_rows = root.rows;
    while least_rows != 0 {
        for level in &layout.levels {
            // A search reads a few lines of each dictionary, whatever its size.
            let lines = level.value_ends.first..level.entries.first;
            let is_likely = lines.end.0 - lines.start.0 <= (root.rows / least_rows).into();
            if is_likely && !chosen.take(lines, budget) {
                return Ok(());
            }
        }
        if !take_lists(chosen, reader, root, least_rows, &mut held, budget)? {
            return Ok(());
        }
        least_rows /= 2;
    }
    chosen.take(LineNumber(0)..layout.ids.end(), budget);
    Ok(())
}

/// Takes a list and those below it that have `least_rows`. False once the budget is spent.
fn take_lists(
    chosen: &mut Chosen,
    reader: &mut TreeReader,
    list: DimensionList,
    least_rows: u32,
    held: &mut [LastLine],
    budget: u64,
) -> Reading<bool> {
    let entries = &reader.layout.levels[list.depth].entries;
    let end = list.first.saturating_add(list.length);
    // Were a list longer than its rows, a forged tree could have every line gone over for each.
    Damage::unless(list.first < end && end <= entries.records && list.length <= list.rows)?;
    if !chosen.take(
        entries.locate(list.first).0..entries.locate(end - 1).0 + 1,
        budget,
    ) {
        return Ok(false);
    }
    let [held, deeper @ ..] = held else {
        return Ok(true);
    };
    let mut passed = list.start;
    for index in (0..list.length).take(if deeper.is_empty() { 0 } else { usize::MAX }) {
        let below = list.entry(reader, index, held)?.below;
        Damage::unless(below.start == passed)?;
        passed += below.rows;
        let is_likely = !below.is_mono() && below.rows >= least_rows;
        if is_likely && !take_lists(chosen, reader, below, least_rows, deeper, budget)? {
            return Ok(false);
        }
    }
    Ok(true)
}
