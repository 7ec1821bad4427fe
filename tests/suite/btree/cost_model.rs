//! How well the cost model foresees the meter.

use remanent::{CostModel, Engine};

use super::{KEYS, inserting, node_lines};
use crate::support::*;

#[test]
fn the_model_foresees_the_writes_of_an_insert() {
    for preset in ["classic", "unsorted"] {
        for node in [256, 512, 1024] {
            let engine = format!("{preset},node={node}");
            let measured = node_lines(inserting(&engine)) as f64 / KEYS as f64;
            let predicted = CostModel::new(&engine.parse().unwrap(), KEYS)
                .unwrap()
                .insert()
                .lines_written;
            println!("{predicted:.2} predicted, {measured:.2} measured");
            assert!((predicted / measured - 1.0).abs() < 0.2);
        }
    }
}

#[test]
fn the_model_follows_the_papers_equations() {
    // Four lines hold 14 entries, so f·b is 11.25, the height 6, and a node's entries take 3 lines.
    let model = CostModel::new(&"classic,node=256".parse().unwrap(), 1_000_000).unwrap();
    assert_eq!((model.height(), model.search().lines_read), (6, 12.0));
    let (insert, written) = (model.insert(), 3.0 + 3.0 / 9.25);
    assert_eq!(
        (insert.lines_written, insert.lines_read),
        (written, 12.0 + written)
    );
    assert_eq!(insert.bits_flipped, 128.0 * written);
    let cached = model.miss_rate(0.0).unwrap().insert();
    assert!(
        (insert.time_ns - cached.time_ns - (12.0 + written) * 50.0 - written * 500.0).abs() < 1e-9
    );
    assert_eq!(cached.energy_nj, 0.0);
    assert_fails!(model.fill(f64::NAN), InvalidInput);
    for engine in [Engine::HYBRID, Engine::BB, Engine::OVERFLOW, Engine::WB] {
        assert_fails!(CostModel::new(&engine, 1), InvalidInput);
    }
}
