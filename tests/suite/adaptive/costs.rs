//! What is moved, written and freed, by the meter's counts.

use super::*;

fn lines(pool: &Pool, work: impl FnOnce()) -> u64 {
    let before = pool.meter().lines_flushed;
    work();
    pool.meter().lines_flushed - before
}

#[test]
fn a_query_moves_what_it_reads_and_a_repeated_one_writes_nothing() {
    for options in every_method() {
        let site = site(EMULATED);
        let metered = || {
            site.options()
                .meter(true)
                .open_or_create(&site.path)
                .unwrap()
        };
        let pool = metered();
        let (index, model) = scattered(&pool, options, 20_000);
        let expected: Vec<_> = model
            .into_iter()
            .filter(|(key, _)| (100..300).contains(key))
            .collect();
        assert_eq!(
            index.progress().to_string(),
            "0.0% merged, 10 partitions left"
        );
        assert_eq!(
            lines(&pool, || assert_eq!(all(index.peek(100..300)), expected)),
            0
        );
        assert_eq!(lines(&pool, || assert_eq!(all(index.range(2000..)), [])), 0);
        assert_ne!(
            lines(&pool, || assert_eq!(all(index.range(100..300)), expected)),
            0
        );
        assert_eq!(index.progress().merged, expected.len() as u64);
        assert_eq!(
            lines(&pool, || assert_eq!(all(index.range(100..300)), expected)),
            0
        );

        drop((index, pool));
        let index = metered().open_adaptive::<u64>("index").unwrap();
        let image = site.bytes();
        assert_eq!(all(index.range(100..300)), expected);
        assert!(site.bytes() == image);
        // An iterator that is dropped has moved one step, not its whole range.
        index.range(..).next().unwrap().unwrap();
        assert!(index.progress().share() < 0.3);
    }
}

#[test]
fn entries_are_written_by_the_page_and_a_journal_beats_a_bitmap_beats_flags() {
    const ROWS: u64 = 100_000;
    let ways = [
        remanent::Invalidation::Journal,
        remanent::Invalidation::Bitmap,
        remanent::Invalidation::Flag,
    ];
    let merging = ways.map(|way| {
        let site = site(EMULATED);
        let pool = site.options().meter(true).create(&site.path).unwrap();
        let options = AdaptiveOptions::default()
            .invalidation(way)
            .buffer_bytes(1 << 20);
        let index = pool
            .create_adaptive::<u64, _>("index", options, (0..ROWS).map(|row| (scatter(row), row)))
            .unwrap();
        let (created, used) = (pool.meter(), pool.info().used_bytes);
        assert!(
            created.lines_flushed < ROWS * 28 / 100 && created.fences < 20,
            "{created:?}"
        );
        let lines = lines(&pool, || index.finish_merge().unwrap());
        assert!(
            lines < ROWS * 35 / 100 && pool.meter().fences < ROWS / 40,
            "{:?}",
            pool.meter()
        );
        // The partitions are gone.
        assert!(pool.info().used_bytes < used * 11 / 10);
        lines
    });
    assert!(
        merging[0] < merging[1] && merging[1] < merging[2],
        "{merging:?}"
    );
}

#[test]
fn a_partition_is_freed_as_soon_as_it_is_exhausted() {
    for options in methods() {
        let site = site(EMULATED);
        let pool = site.open();
        let ascending = (0..128).map(|row| (row, row));
        let index = pool
            .create_adaptive::<u64, _>("index", options.buffer_bytes(1 << 10), ascending)
            .unwrap();
        assert_eq!(index.range(30..95).count(), 65);
        assert_eq!(index.progress().partitions, 3);
        let used = pool.info().used_bytes;
        assert!(index.remove(&95, 95).unwrap());
        assert_eq!(index.progress().partitions, 2);
        // Its 32 entries are freed, and the deletion journal may have taken a block.
        assert!(pool.info().used_bytes + 32 * 16 < used + 1024);
        pool.check().unwrap();
    }
}

#[test]
fn info_counts_the_dram_of_the_merge_index_and_of_the_journals() {
    let site = site(EMULATED);
    let pool = site.open();
    let (index, model) = scattered(&pool, AdaptiveOptions::pam(), 5000);
    let created = pool.info().dram_bytes;
    for (key, row) in &model[..1000] {
        assert!(index.remove(key, *row).unwrap());
    }
    let journalled = pool.info().dram_bytes;
    assert!(journalled >= created + 1000 * 8);
    // These wait in the buffer of `bb`.
    (0..1000).for_each(|row| index.insert(&0, row).unwrap());
    assert!(pool.info().dram_bytes >= journalled + 1000 * 16);
}

/// The lines that merging 5,000 entries flushes, and the slots that the index's leaves then have.
fn cost_of_merging(options: AdaptiveOptions) -> (u64, u64) {
    let site = site(EMULATED);
    let pool = site.options().meter(true).create(&site.path).unwrap();
    let (index, _) = scattered(&pool, options, 5000);
    let lines = lines(&pool, || index.finish_merge().unwrap());
    (lines, pool.indexes()[0].capacity)
}

#[test]
fn entry_by_entry_the_engine_takes_every_entry() {
    let [pages, entries] = [Merging::Pages, Merging::Entries]
        .map(|merging| cost_of_merging(AdaptiveOptions::eam().merging(merging)));
    assert!(pages.0 < 2500 && pages.1 < 200, "{pages:?}");
    assert!(entries.0 > 2 * 5000 && entries.1 >= 5000, "{entries:?}");
}

#[test]
fn a_partitioned_tree_gives_up_its_entries_as_they_are_merged() {
    let freed = [Invalidation::Flag, Invalidation::Delete].map(|way| {
        let site = site(EMULATED);
        let pool = site.open();
        let (index, _) = scattered(&pool, AdaptiveOptions::am().invalidation(way), 5000);
        let used = pool.info().used_bytes;
        all(index.range(..500));
        assert_eq!(index.progress().partitions, 3);
        pool.info().used_bytes < used
    });
    assert_eq!(freed, [false, true]);
}

#[test]
fn a_move_that_runs_out_of_room_takes_back_its_own_entries_alone() {
    for options in other_methods() {
        let site = site(EMULATED);
        let pool = site.open_capped(1 << 20);
        let (index, mut model) = scattered(&pool, options, 5000);
        for copy in [model[700], model[700], (150, 9999)] {
            index.insert(&copy.0, copy.1).unwrap();
            model.push(copy);
        }
        model.sort();
        let filler = pool.map::<u64, [u8]>("filler").unwrap();
        fill(|key| filler.insert(&key, &[0; 4000]));
        assert!(filler.remove(&0).unwrap());
        assert_same(all(index.range(..)), model.clone());
        assert_eq!(index.progress().merged, 3);
        pool.check().unwrap();
        filler.clear().unwrap();
        assert_same(all(index.range(..)), model);
        assert_eq!(index.progress().partitions, 0);
    }
}
