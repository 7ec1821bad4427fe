use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use remanent::{Cache, Cell, Column, ColumnType, Pool, Result};

use super::model::*;
use crate::support::*;

#[test]
fn appends_deletes_merges_and_crashes_keep_every_answer() {
    let seed = Seed::get();
    let rng = &mut seed.rng();
    for site in [EMULATED, EMULATED, EMULATED, remanent::Medium::File].map(site) {
        let spreads = (0..rng.u8(1..5)).map(|_| Spread::random(rng)).collect();
        let mut model = Model::new(spreads, rng.usize(..120), rng);
        model.build(&site.open(), "t").unwrap();
        for _ in 0..4 {
            let pool = site.open();
            let handles = every_policy(&pool, "t");
            for _ in 0..25 {
                let elf = rng.choice(&handles).unwrap();
                match rng.u8(..10) {
                    0 => elf.merge().unwrap(),
                    1 => model.append(elf, 50, rng).unwrap(),
                    2..5 => model.append(elf, rng.usize(..3), rng).unwrap(),
                    _ => (0..8).for_each(|_| model.delete(elf, rng.u64(1..model.last_id + 3))),
                }
                model.assert_answers(&handles, &model.random_conditions(rng));
            }
            model.assert_held(&pool, "t");
            pool.sync().unwrap();
            drop(handles);
            site.crash(pool);
        }
        model.assert_held(&site.open(), "t");
    }
}

#[test]
fn an_open_query_outlives_merges_and_its_tree_is_freed_after_it() {
    let (rng, site) = (&mut fastrand::Rng::with_seed(1), site(EMULATED));
    let (pool, mut model) = (site.open(), Model::mixed(9000, rng));
    let empty = pool.info().used_bytes;
    let elf = model.build(&pool, "t").unwrap();
    let (built, before) = (pool.info().used_bytes, model.clone());
    let (rows, mut doomed) = (elf.rows(&[]).unwrap(), elf.query(&[]).unwrap());
    for number in 1..4 {
        model.delete(&elf, number);
        model.append(&elf, 1, rng).unwrap();
        elf.merge().unwrap();
        model.assert_held(&pool, "t");
    }
    assert_same(rows.map(Result::unwrap), before.sorted(&before.filter(&[])));
    assert!(pool.info().used_bytes > built * 3 / 2);
    assert!(doomed.next_slice().unwrap().is_some());

    pool.drop_index("t").unwrap();
    assert_eq!(pool.info().used_bytes, empty);
    let again = before.build(&pool, "t").unwrap();
    assert_fails!(doomed.next_slice(), NotFound);
    assert!(doomed.next().is_none());
    assert_fails!(elf.count(&[]), NotFound);
    assert_fails!(elf.delete(id(9)), NotFound);
    assert_fails!(elf.merge(), NotFound);

    let open = again.query(&[]).unwrap();
    again.delete(id(1)).unwrap();
    again.merge().unwrap();
    drop(open);
    again.delete(id(2)).unwrap();
    assert!(pool.info().used_bytes <= built);
    pool.check().unwrap();
}

#[test]
fn a_sliding_window_merges_by_itself_and_stays_small() {
    let (rng, site) = (&mut fastrand::Rng::with_seed(1), site(EMULATED));
    let (pool, mut model) = (
        site.open(),
        Model::new(vec![Spread::dense(50); 2], 500, rng),
    );
    let elf = model.build(&pool, "t").unwrap();
    for round in 0..80 {
        model.append(&elf, 500, rng).unwrap();
        (1..=500).for_each(|row| model.delete(&elf, round * 500 + row));
        assert!(pool.info().used_bytes < 250_000);
    }
    model.assert_held(&pool, "t");
}

#[test]
fn a_full_pool_still_reads_deletes_and_reopens() {
    let rng = &mut fastrand::Rng::with_seed(1);
    for site in MEDIA.map(site) {
        let (pool, mut model) = (site.open_capped(128 << 10), Model::mixed(5000, rng));
        let elf = model.build(&pool, "t").unwrap();
        assert_fails!(Model::mixed(20_000, rng).build(&pool, "large"), Full);
        assert!(fill(|_| model.append(&elf, 1, rng)) > 100);
        assert_fails!(elf.merge(), Full);
        (1..model.last_id)
            .step_by(7)
            .for_each(|number| model.delete(&elf, number));
        model.assert_held(&pool, "t");
        drop((pool, elf));
        model.assert_held(&site.open_capped(128 << 10), "t");
    }
}

#[test]
fn queries_and_backups_beside_a_writer_see_one_instant() {
    let site = site(EMULATED);
    let pool = site.open();
    let mut builder = pool
        .build_elf("t", &[Column::new("n", ColumnType::Integer)])
        .unwrap();
    (1..=200)
        .for_each(|number| assert_eq!(builder.push(&[number.into()]).unwrap(), id(number as u64)));
    let (elf, rounds) = (builder.finish().unwrap(), AtomicU64::new(0));
    let slide = |_, round: u64| {
        elf.append([[Cell::Integer(round as i64 + 201)]]).unwrap();
        assert!(elf.delete(id(round + 1)).unwrap());
        if round % 40 == 39 {
            elf.merge().unwrap();
        }
        rounds.store(round, SeqCst);
    };
    let assert_window = |elf: &remanent::Elf| {
        let rows = elf.rows(&[]).unwrap().collect::<Result<Vec<_>>>().unwrap();
        let window = (rows[0].0.get()..).take(rows.len().clamp(200, 201));
        assert_same(
            rows,
            window.map(|number| (id(number), vec![Cell::Integer(number as i64)])),
        );
    };
    let cached = pool.open_elf("t", Cache::Full).unwrap();
    beside(1, slide, || {
        for copy in (0..)
            .take_while(|&copy| copy < 8 || rounds.load(SeqCst) < 200)
            .take(1000)
        {
            (0..30).for_each(|_| assert_window(&cached));
            pool.check().unwrap();
            let path = site.beside(&format!("copy {copy}"));
            pool.backup(&path).unwrap();
            let copy = Pool::options().medium(EMULATED).open(path).unwrap();
            copy.check().unwrap();
            assert_window(&copy.open_elf("t", Cache::None).unwrap());
        }
    });
}

#[test]
fn a_dump_keeps_rows_and_ids_and_a_bad_one_adds_nothing() {
    let (rng, site) = (&mut fastrand::Rng::with_seed(1), site(EMULATED));
    let (pool, mut model) = (site.open(), Model::mixed(300, rng));
    let elf = model.build(&pool, "t").unwrap();
    model.append(&elf, 30, rng).unwrap();
    [1, 7, 305, 330]
        .into_iter()
        .for_each(|number| model.delete(&elf, number));
    let dump = String::from_utf8(dumped(&pool)).unwrap();

    let copy = site.options().create(site.beside("copy")).unwrap();
    for (from, to, cause) in [
        ("integer c0", "float c0", "`column` entries"),
        ("integer c0", "integer c1", "two columns named"),
        ("integer c0", "decimal c0", "each column's type"),
        ("last-id\t330", "last-id\t300", "from 1 to 300"),
        ("\n\t9\t", "\n\t8\t", "two rows have the id 8"),
        ("\n\t9\t", "\n\t9\tx", "each column's type"),
    ] {
        let refusal = copy
            .restore(dump.replace(from, to).as_bytes())
            .unwrap_err()
            .to_string();
        assert!(refusal.contains(cause), "{refusal}");
        assert_eq!(copy.indexes(), []);
    }
    copy.restore(dump.as_bytes()).unwrap();
    assert_eq!(dumped(&copy), dump.as_bytes());
    model
        .append(&copy.open_elf("t", Cache::None).unwrap(), 1, rng)
        .unwrap();
    model.assert_held(&copy, "t");

    copy.drop_index("t").unwrap();
    copy.restore(
        dump.replace("last-id\t330", "last-id\t4294967294")
            .as_bytes(),
    )
    .unwrap();
    let (elf, row) = (
        copy.open_elf("t", Cache::None).unwrap(),
        model.random_row(rng),
    );
    assert_fails!(elf.append([&row, &row]), InvalidInput);
    assert_eq!(elf.append([&row]).unwrap(), [id(u32::MAX.into())]);
    assert!(elf.delete(id(2)).unwrap());
    elf.merge().unwrap();
    assert!(elf.delete(id(u32::MAX.into())).unwrap());
    copy.check().unwrap();
}

#[test]
#[ignore = "writes 4.5 GiB; docs/testing.md has the command"]
fn offsets_past_4_gib_work_within_one_tree() {
    const ROWS: u64 = 1_100_000;
    let site = site(EMULATED);
    let row = |number: u64| {
        [
            Cell::Text(format!("{number:08}{}", "x".repeat(4000))),
            Cell::Integer(number as i64 % 7),
        ]
    };
    let columns = [
        Column::new("text", ColumnType::Text),
        Column::new("n", ColumnType::Integer),
    ];
    let mut builder = site.open().build_elf("t", &columns).unwrap();
    (1..=ROWS).for_each(|number| assert_eq!(builder.push(&row(number)).unwrap(), id(number)));
    builder.finish().unwrap();
    let pool = site.open();
    assert!(pool.indexes()[0].nodes * 64 > 1 << 32);
    pool.check().unwrap();
    let elf = pool.open_elf("t", Cache::None).unwrap();
    let last = elf
        .rows(&[format!("text>{:08}", ROWS - 1).parse().unwrap()])
        .unwrap();
    assert_same(
        last.map(Result::unwrap),
        [ROWS - 1, ROWS].map(|it| (id(it), row(it).to_vec())),
    );
}
