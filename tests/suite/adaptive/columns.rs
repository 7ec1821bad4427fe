//! Indexes on typed columns.

use remanent::{AdaptiveColumn, Cell, Column, ColumnType, Condition};

use super::*;

fn rows(index: &AdaptiveColumn, conditions: &[&str]) -> Vec<u64> {
    let conditions: Vec<Condition> = conditions.iter().map(|it| it.parse().unwrap()).collect();
    let peeked: Vec<_> = index
        .peek(&conditions)
        .unwrap()
        .map(Result::unwrap)
        .collect();
    assert_same(
        index.rows(&conditions).unwrap().map(Result::unwrap),
        peeked.clone(),
    );
    peeked.into_iter().map(|(_, row)| row).collect()
}

#[test]
fn every_type_keeps_its_order_and_a_missing_value_matches_no_condition() {
    let site = site(EMULATED);
    let pool = site.open();
    for (column_type, [low, middle, high]) in [
        (
            ColumnType::Integer,
            ["-9223372036854775808", "0", "9223372036854775807"],
        ),
        (
            ColumnType::Decimal,
            ["-1e30", "0.25", "9.99999999999999999999999999e30"],
        ),
        (ColumnType::Date, ["0001-01-01", "1970-01-01", "9999-12-31"]),
        (ColumnType::Time, ["00:00", "09:30", "23:59:59.999"]),
        (
            ColumnType::DateTime,
            [
                "1969-12-31T23:59:59",
                "2013-01-01T06:00:00",
                "2013-01-01T06:00:00.5",
            ],
        ),
        (
            ColumnType::Timestamp,
            [
                "2013-01-01T06:00:00+02:00",
                "2013-01-01T05:00:00Z",
                "2014-01-01T00:00:00Z",
            ],
        ),
        (ColumnType::Text, ["a", "a b", "\u{10ffff}"]),
    ] {
        let (name, column) = (column_type.to_string(), Column::new("x", column_type));
        let mut builder = pool
            .build_adaptive_column(&name, &column, AdaptiveOptions::default())
            .unwrap();
        for (cell, row) in [high.into(), Cell::Missing, low.into(), middle.into()]
            .iter()
            .zip(1..)
        {
            builder.push(cell, row).unwrap();
        }
        let index = builder.finish().unwrap();
        assert_eq!(rows(&index, &[&format!("x>{low}")]), [4, 1], "{name}");
        assert_eq!(rows(&index, &[&format!("x<={high}")]), [3, 4, 1], "{name}");
        assert_eq!(rows(&index, &[&format!("x>{high}")]), [0; 0], "{name}");
        assert_eq!(rows(&index, &[&format!("x={middle}")]), [4], "{name}");
        assert_eq!(
            rows(&index, &[&format!("x>{middle}"), &format!("x<{middle}")]),
            [0; 0]
        );
        assert_eq!(index.progress().merged, 3);

        assert!(index.update(&low.into(), &Cell::Missing, 3).unwrap());
        assert!(index.remove(&Cell::Missing, 2).unwrap());
        index.insert(&low.into(), 5).unwrap();
        index.finish_merge().unwrap();
        assert_eq!(rows(&index, &[]), [5, 4, 1, 3], "{name}");
    }
    pool.check().unwrap();
}

#[test]
fn a_wrong_column_value_or_kind_is_refused() {
    let site = site(EMULATED);
    let pool = site.open();
    let build = |name, column| {
        pool.build_adaptive_column(
            name,
            &Column::new(column, ColumnType::Integer),
            AdaptiveOptions::default(),
        )
    };
    assert_fails!(build("index", ""), InvalidInput);
    drop(build("column", "x").unwrap());
    let mut builder = build("column", "x").unwrap();
    assert_fails!(builder.push(&"many".into(), 1), InvalidInput);
    let index = builder.finish().unwrap();
    assert_eq!(
        (index.name(), index.len(), index.is_empty()),
        ("column", 0, true)
    );
    assert_fails!(index.rows(&["y=1".parse().unwrap()]), InvalidInput);
    assert_fails!(index.rows(&["x=many".parse().unwrap()]), InvalidInput);
    scattered(&pool, AdaptiveOptions::default(), 1);
    assert_fails!(pool.open_adaptive_column("index"), TypeMismatch);
    assert_fails!(pool.open_adaptive::<[u8]>("column"), TypeMismatch);
    pool.check().unwrap();
}
