use remanent::Comparison::{AtLeast, Equal, Greater, Less};
use remanent::{Cache, Cell, Column, ColumnType, Condition, MAX_KEY_BYTES, Pool};

use super::model::*;
use crate::support::*;

#[test]
fn every_policy_answers_as_a_filter_does() {
    let seed = Seed::get();
    let (rng, site) = (&mut seed.rng(), site(EMULATED));
    let pool = site.open();
    for _ in 0..60 {
        let spreads = (0..rng.u8(1..7)).map(|_| Spread::random(rng)).collect();
        let model = Model::new(spreads, rng.choice([0, 1, 4, 5, 60, 700]).unwrap(), rng);
        model.build(&pool, "t").unwrap();
        model.assert_held(&pool, "t");
        let handles = every_policy(&pool, "t");
        (0..20).for_each(|_| model.assert_answers(&handles, &model.random_conditions(rng)));
        pool.drop_index("t").unwrap();
    }
}

#[test]
fn long_runs_and_many_distinct_values_come_in_slices() {
    let seed = Seed::get();
    let (rng, site) = (&mut seed.rng(), site(EMULATED));
    let spreads = vec![Spread::dense(2), Spread::dense(1 << 40), Spread::dense(3)];
    let (pool, mut model) = (site.open(), Model::new(spreads, 70_000, rng));
    let elf = model.build(&pool, "t").unwrap();
    (0..50).for_each(|_| model.delete(&elf, rng.u64(1..70_000)));
    model.append(&elf, 9, rng).unwrap();
    pool.check().unwrap();
    for (column, comparison, bound) in [
        ("c0", AtLeast, -2_i64),
        ("c0", Equal, -1),
        ("c1", Less, 1 << 39),
        ("c2", Equal, 0),
    ] {
        let conditions = [Condition::new(column, comparison, bound)];
        let mut answer = elf.query(&conditions).unwrap();
        let (mut found, mut slices) = (vec![answer.next().unwrap().unwrap()], 0);
        while let Some(slice) = answer.next_slice().unwrap() {
            found.extend(slice);
            slices += 1;
        }
        assert!(slices < found.len() / 1000 && answer.next().is_none());
        found.sort();
        assert_same(found, model.filter(&conditions));
    }
}

#[test]
fn the_widest_rows_and_equal_rows_are_found() {
    let seed = Seed::get();
    let (rng, site) = (&mut seed.rng(), site(EMULATED));
    let (pool, mut model) = (
        site.open(),
        Model::new(vec![Spread::dense(90); 256], 100, rng),
    );
    (0..40).for_each(|copy| {
        model.add(model.rows[&id(1 + copy % 2)].clone());
    });
    model.build(&pool, "t").unwrap();
    model.assert_held(&pool, "t");
    let handles = every_policy(&pool, "t");
    assert_eq!(
        handles[0]
            .count(&Model::exact_match(&model.rows[&id(1)]))
            .unwrap(),
        21
    );
    (0..10).for_each(|_| model.assert_answers(&handles, &model.random_conditions(rng)));
}

#[test]
fn extreme_values_are_ordinary() {
    let (site, longest) = (site(EMULATED), "z".repeat(MAX_KEY_BYTES));
    let pool = site.open();
    let columns = [
        Column::new("text", ColumnType::Text),
        Column::new("top", ColumnType::Integer),
        Column::new("ends", ColumnType::Integer),
    ];
    let rows: [[Cell; 3]; 2] = [
        ["".into(), i64::MAX.into(), i64::MIN.into()],
        [
            longest.clone().into(),
            (i64::MAX - 1).into(),
            i64::MAX.into(),
        ],
    ];
    let mut builder = pool.build_elf("t", &columns).unwrap();
    rows.iter().for_each(|row| {
        builder.push(row).unwrap();
    });
    let elf = builder.finish().unwrap();
    elf.append(&rows).unwrap();
    for (condition, expected) in [
        (Condition::new("text", Equal, ""), &[1, 3][..]),
        (Condition::new("text", Equal, longest.clone()), &[2, 4]),
        (Condition::new("text", AtLeast, longest.repeat(17)), &[]),
        (
            Condition::new("text", Less, longest.repeat(17)),
            &[1, 2, 3, 4],
        ),
        (Condition::new("top", Equal, i64::MAX), &[1, 3]),
        (Condition::new("top", Greater, i64::MAX), &[]),
        (Condition::new("top", Greater, "-1e50"), &[1, 2, 3, 4]),
        (
            Condition::new("ends", Less, "-9223372036854775807.5"),
            &[1, 3],
        ),
    ] {
        assert_same(
            ids(&elf, &[condition]).unwrap(),
            expected.iter().copied().map(id),
        );
    }
}

#[test]
fn what_is_refused_says_why_and_changes_nothing() {
    let site = site(EMULATED);
    let pool = site.open();
    let column = |name: &str| Column::new(name, ColumnType::Integer);
    let many: Vec<_> = (0..257).map(|at| column(&at.to_string())).collect();
    assert_fails!(pool.build_elf("t", &many), TooLarge);
    assert_fails!(pool.build_elf("t", &[]), InvalidInput);
    assert_fails!(
        pool.build_elf("t", &[column("a"), column("a")]),
        InvalidInput
    );
    assert_fails!(pool.build_elf("t", &[column(&"a".repeat(256))]), TooLarge);
    assert_fails!(pool.build_elf(&"t".repeat(256), &[column("a")]), TooLarge);
    assert_fails!(pool.open_elf("t", Cache::None), NotFound);

    let columns = [column("a"), Column::new("b", ColumnType::Text)];
    let (mut builder, rival) = (
        pool.build_elf("t", &columns).unwrap(),
        pool.build_elf("t", &columns).unwrap(),
    );
    assert_fails!(builder.push(&[5.into()]), InvalidInput);
    assert_fails!(builder.push(&[6.into(), 6.into()]), InvalidInput);
    assert_fails!(
        builder.push(&[7.into(), "x".repeat(MAX_KEY_BYTES + 1).into()]),
        TooLarge
    );
    assert_eq!(builder.push(&["1".into(), "x".into()]).unwrap(), id(1));
    let elf = builder.finish().unwrap();
    assert_fails!(rival.finish(), InvalidInput);
    assert_fails!(
        elf.append([[2.into(), "y".into()], ["two".into(), "y".into()]]),
        InvalidInput
    );
    assert_same(
        elf.rows(&[]).unwrap().map(Result::unwrap),
        [(id(1), vec![1.into(), "x".into()])],
    );

    let refusal = |text: &str| elf.count(&[text.parse().unwrap()]).unwrap_err().to_string();
    assert_eq!(
        refusal("c=1"),
        r#"no column named "c"; the index has "a" (integer), "b" (text)"#
    );
    assert!(refusal("a=x").ends_with(r#""x" is not a 64-bit integer such as -42"#));
    assert_fails!(pool.map::<u64, u64>("t"), TypeMismatch);
    pool.map::<u64, u64>("map").unwrap();
    assert_fails!(pool.open_elf("map", Cache::None), TypeMismatch);
    pool.check().unwrap();

    drop((pool, elf));
    let pool = Pool::options().read_only(true).open(&site.path).unwrap();
    let elf = pool.open_elf("t", Cache::Full).unwrap();
    assert_fails!(pool.build_elf("u", &columns), ReadOnly);
    assert_fails!(elf.append([[2.into(), "y".into()]]), ReadOnly);
    assert_fails!(elf.delete(id(1)), ReadOnly);
    assert_fails!(elf.merge(), ReadOnly);
    assert_eq!(elf.count(&[]).unwrap(), 1);
}

#[test]
fn handles_and_answers_can_go_to_other_threads() {
    fn sent<T: Send + Sync + std::fmt::Debug + 'static>(value: T) -> T {
        std::thread::spawn(|| value).join().unwrap()
    }
    fn length(items: impl std::iter::FusedIterator) -> usize {
        items.count()
    }
    let site = site(EMULATED);
    let columns = [Column::new("n", ColumnType::Integer)];
    let mut builder = sent(site.open().build_elf("t", &columns).unwrap());
    assert_eq!(u64::from(builder.push(&[Cell::default()]).unwrap()), 1);
    let elf = sent(builder.finish().unwrap());
    assert_eq!(length(sent(elf.query(&[]).unwrap())), 1);
    assert_eq!(length(sent(elf.rows(&[]).unwrap())), 1);
}
