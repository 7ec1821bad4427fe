//! Writes a pool with indexes of types that the command line cannot make, for `test_existing.py`.

use remanent::adaptive::AdaptiveOptions;
use remanent::{Key, Pool, Result};

/// A map from each key to its place in the list.
fn numbered<K: Key>(pool: &Pool, name: &str, keys: impl IntoIterator<Item = K>) -> Result<()> {
    let map = pool.map::<K, u32>(name)?;
    (keys.into_iter().zip(0..)).try_for_each(|(key, place)| map.insert(&key, &place))
}

fn main() -> Result<()> {
    let pool = Pool::create(std::env::args().nth(1).expect("the pool's path"))?;
    let exact = 1 << 53;
    numbered(&pool, "u8", [0u8, 1, 5, 255])?;
    numbered(&pool, "u64", [0, 1, exact + 1, 1 << 63, u64::MAX])?;
    numbered(&pool, "i64", [i64::MIN, -1, 0, 2, exact as i64, i64::MAX])?;
    numbered(&pool, "i128", [i128::MIN, -(1 << 63) - 1, 1, i128::MAX])?;
    numbered(&pool, "u128", [1, u128::MAX])?;
    numbered(&pool, "bool", [false, true])?;
    numbered(&pool, "char", ['1', 'A', 'a', 'é'])?;
    numbered(&pool, "f32", [-0.0f32, 0.1, 1.5, f32::INFINITY])?;
    numbered(&pool, "f64", [-f64::INFINITY, -0.0, 0.0, 1.5, f64::NAN])?;
    numbered(&pool, "array", [[0u8, 0], [0, 1], *b"ab"])?;
    numbered(&pool, "bytes", [vec![], vec![0u8], b"a".to_vec()])?;
    numbered(&pool, "option", [None, Some(-1i32), Some(2)])?;
    numbered(&pool, "tuple", [("Ada".to_string(), 7), ("B".into(), -1)])?;
    let texts = ["", "01", "1", "A", "a", "a\0b", "ab"];
    numbered(&pool, "text", texts.map(String::from))?;

    let options = AdaptiveOptions::default;
    let entries = [(5, 1), (-1, 2), (5, 1), (2, 1), (i64::MAX, 3)];
    pool.create_adaptive::<i64, _>("adaptive_i64", options(), entries)?;
    pool.create_adaptive::<str, _>("adaptive_text", options(), texts.into_iter().zip(1..))?;
    pool.close()
}
