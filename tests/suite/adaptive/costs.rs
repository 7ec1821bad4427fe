//! What is moved, written and freed, by the meter's counts.

use super::*;

fn lines(pool: &Pool, work: impl FnOnce()) -> u64 {
    let before = pool.meter().lines_flushed;
    work();
    pool.meter().lines_flushed - before
}

#[test]
fn a_query_moves_what_it_reads_and_a_repeated_one_writes_nothing() {
    for options in methods() {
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
