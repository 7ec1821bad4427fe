//! `Info::dram_bytes` against the memory that the process holds, with a process for each index.

use remanent::table::{Cell, Column, ColumnType};
use remanent::{AdaptiveOptions, Cache, Engine, Pool};

use crate::child::{self, Child};
use crate::support::*;

/// Has glibc give freed memory back at once, so that what stays is in use.
const EAGER_ALLOCATOR: &str =
    "export MALLOC_MMAP_THRESHOLD_=16384 MALLOC_TRIM_THRESHOLD_=0 MALLOC_TOP_PAD_=0";
/// For pages of stack, and the gaps that small allocations leave.
const SLACK_BYTES: u64 = 48 << 10;

/// The site in a child, and `None` once a child has passed for each engine.
fn in_a_process_each(engines: impl IntoIterator<Item = Engine>) -> Option<Site> {
    let site = child::inherited();
    for engine in engines.into_iter().filter(|_| site.is_none()) {
        Child::spawn_after(&Site::in_memory(engine, EMULATED), &[], EAGER_ALLOCATOR).finish();
    }
    site
}

/// Counted page by page, which `/proc/self/status` is not.
fn resident_bytes() -> u64 {
    let rollup = std::fs::read_to_string("/proc/self/smaps_rollup").unwrap();
    let line = rollup.lines().find(|line| line.starts_with("Anonymous:"));
    let kibibytes = line.unwrap().split_whitespace().nth(1).unwrap();
    kibibytes.parse::<u64>().unwrap() << 10
}

/// Asserts that `work` adds as much to the reported memory as to the resident, within a fifth.
#[track_caller]
fn assert_reported<T>(pool: &Pool, what: impl std::fmt::Display, work: impl FnOnce() -> T) -> T {
    let before = (pool.info().dram_bytes, resident_bytes());
    let kept = work();
    let reported = pool.info().dram_bytes - before.0;
    let resident = resident_bytes() - before.1;
    eprintln!("{what}: {reported} bytes reported, {resident} resident");
    assert!(resident > 4 * SLACK_BYTES, "{what}: too little to tell");
    assert!(
        reported.abs_diff(resident) <= resident / 5 + SLACK_BYTES,
        "{what}"
    );
    kept
}

#[test]
fn a_map_of_integers_reports_what_it_holds() {
    let Some(site) = in_a_process_each(Engine::all()) else {
        return;
    };
    // The nodes of `hybrid` stay short of the first huge page, which would be resident as a whole.
    let keys = if site.engine == Engine::VLAB {
        2_000_000
    } else {
        600_000
    };
    let pool = site.open();
    let map = site.map::<u64, u64>(&pool, "map");
    assert_reported(&pool, &site.engine, || {
        map.bulk_load((0..keys).map(|key| (key << 16, key)))
            .unwrap();
        for number in 0..keys / 100 {
            map.insert(&(scatter(number) % (keys << 14)), &0).unwrap();
        }
    });
}

#[test]
fn a_map_of_long_keys_reports_what_it_holds() {
    let Some(site) = in_a_process_each([Engine::HYBRID, Engine::NV, Engine::UB]) else {
        return;
    };
    let pool = site.open();
    let map = site.map::<str, ()>(&pool, "map");
    let entries = (0..150_000).map(|number| ("/".repeat(200) + &text_key(number), ()));
    assert_reported(&pool, &site.engine, || map.bulk_load(entries).unwrap());
}

#[test]
fn a_map_with_its_entries_in_its_nodes_reports_what_it_holds() {
    const KEYS: u64 = 200_000;
    let engines = [
        "vlab,entry=128",
        "nv,entry=64",
        "wb,node=4096,entry=128",
        "bb,entry=32",
    ];
    let Some(site) = in_a_process_each(engines.map(|text| text.parse().unwrap())) else {
        return;
    };
    let pool = site.open();
    let map = site.map::<u64, [u8]>(&pool, "map");
    assert_reported(&pool, &site.engine, || {
        map.bulk_load((0..KEYS).map(|key| (key << 16, [1; 16])))
            .unwrap();
        for number in 0..KEYS / 100 {
            map.insert(&(scatter(number) % (KEYS << 14)), &[2; 16])
                .unwrap();
        }
    });
}

#[test]
fn an_elf_reports_its_caches_and_its_changes() {
    const ROWS: u64 = 100_000;
    let Some(site) = in_a_process_each([Engine::default()]) else {
        return;
    };
    let columns = ["a", "b", "c"].map(|name| Column::new(name, ColumnType::Integer));
    let row = |number| [0, 16, 32].map(|bit| Cell::from(i64::from((scatter(number) >> bit) as u8)));
    let pool = site.open();
    let mut builder = pool.build_elf("table", &columns).unwrap();
    (0..ROWS).for_each(|number| _ = builder.push(&row(number)).unwrap());
    let (elf, uncached) = (builder.finish().unwrap(), pool.info().dram_bytes);
    for policy in ["full", "dynamic:512K", "probability:512K"] {
        let cache: Cache = policy.parse().unwrap();
        assert_reported(&pool, policy, || pool.open_elf("table", cache).unwrap());
        assert_eq!(pool.info().dram_bytes, uncached);
    }
    assert_reported(&pool, "appends and deletes", || {
        for number in 1..=4000 {
            elf.append([row(number)]).unwrap();
            assert!(
                elf.delete(remanent::RowId::new(number * 7).unwrap())
                    .unwrap()
            );
        }
    });
    elf.merge().unwrap();
    assert!(pool.info().dram_bytes < uncached + SLACK_BYTES);
}

#[test]
fn an_adaptive_index_reports_what_it_holds() {
    const ROWS: u64 = 400_000;
    let Some(site) = in_a_process_each([Engine::BB, Engine::NV]) else {
        return;
    };
    let (pool, options) = (
        site.open(),
        AdaptiveOptions::pam().engine(site.engine.clone()),
    );
    assert_reported(&pool, &site.engine, || {
        let rows = (0..ROWS).map(|row| (scatter(row), row));
        let index = pool
            .create_adaptive::<u64, _>("index", options, rows)
            .unwrap();
        for row in 0..20_000 {
            assert!(index.remove(&scatter(row), row).unwrap());
        }
        for start in (0..1000).map(scatter) {
            index
                .range(start..start.saturating_add(1 << 50))
                .for_each(|entry| _ = entry.unwrap());
        }
        index
    });
}
