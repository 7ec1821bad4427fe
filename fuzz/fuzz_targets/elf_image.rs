//! As `pool_image`, for an Elf with every type of column, appended rows and deleted ones.

#![no_main]

use std::sync::LazyLock;

use libfuzzer_sys::fuzz_target;
use remanent::{Cell, Column, ColumnType, Condition, Decimal, Elf, Pool, RowId};
use remanent_fuzz::{Scratch, Seeds, dumped, ends, options};

const CACHES: [&str; 6] = [
    "none",
    "full",
    "levels:2",
    "dynamic:4K",
    "levels:1+dynamic:4K",
    "probability:4K",
];
const QUERIES: [&[&str]; 4] = [
    &[],
    &["count=2", "name>=name 3"],
    &["price<1.5"],
    &["count>0", "day>=1970-01-03", "price>=0.25"],
];

static SEEDS: LazyLock<Seeds> = LazyLock::new(|| Seeds::of(fill));

/// Rows repeat after 120, and some have a missing value.
fn row(number: i32) -> [Cell; 4] {
    let number = number % 120;
    let name = match number % 11 {
        0 => Cell::Missing,
        other => format!("name {other}").as_str().into(),
    };
    let price = Decimal::new(i64::from(number * number), 2);
    let count = Cell::Integer((number % 4).into());
    [count, name, Cell::Date(number % 5), price.into()]
}

fn fill(pool: &Pool) {
    let columns = [
        Column::new("count", ColumnType::Integer),
        Column::new("name", ColumnType::Text),
        Column::new("day", ColumnType::Date),
        Column::new("price", ColumnType::Decimal),
    ];
    let mut builder = pool.build_elf("elf", &columns).unwrap();
    let first: Vec<_> = (0..150).map(|it| builder.push(&row(it)).unwrap()).collect();
    let elf = builder.finish().unwrap();
    // A merge after deletes leaves gaps in the ids.
    elf.delete(first[9]).unwrap();
    elf.merge().unwrap();
    let appended = elf.append((3..8).map(row)).unwrap();
    elf.delete(first[40]).unwrap();
    elf.delete(appended[1]).unwrap();
}

fn query(elf: &Elf) {
    for texts in QUERIES {
        let conditions: Vec<Condition> = texts.iter().map(|it| it.parse().unwrap()).collect();
        let _ = elf.count(&conditions);
        assert!(elf.query(&conditions).map_or(true, ends));
        if let Ok(rows) = elf.rows(&conditions) {
            let shown = rows
                .map(|row| row.map(|(_, cells)| Vec::from_iter(cells.iter().map(Cell::to_string))));
            assert!(ends(shown));
        }
    }
}

fuzz_target!(|input: &[u8]| {
    let Some((&switches, edits)) = input.split_first() else {
        return;
    };
    let file = Scratch::holding(&SEEDS.edited(switches, edits));
    let options = options(switches & 4 != 0).read_only(switches & 8 != 0);
    let Ok(pool) = options.clone().open(file.path()) else {
        return;
    };
    let _ = (pool.check(), pool.info(), dumped(&pool));
    let cache = CACHES[usize::from(switches >> 4) % CACHES.len()];
    if let Ok(elf) = pool.open_elf("elf", cache.parse().unwrap()) {
        query(&elf);
        let _ = elf.append([row(1)]);
        for id in [1, 77, 152].into_iter().filter_map(RowId::new) {
            let _ = elf.delete(id);
        }
        let _ = elf.merge();
        query(&elf);
    }
    if switches & 128 != 0 {
        let _ = pool.drop_index("elf");
    }
    drop(pool);
    let _ = options.open(file.path()).and_then(|pool| pool.check());
});
