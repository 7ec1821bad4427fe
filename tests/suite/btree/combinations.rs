//! Combinations of policies, and their texts.

use std::collections::BTreeMap;

use remanent::Engine;

use crate::support::*;

#[test]
fn engines_print_as_they_parse() {
    for engine in every_engine() {
        assert_eq!(engine.to_string().parse::<Engine>().unwrap(), engine);
    }
    let printed = |text: &str| text.parse::<Engine>().unwrap().to_string();
    assert_eq!(
        printed("unsorted,merge=0.250,node=512"),
        "unsorted,merge=0.25"
    );
    assert_eq!(printed("btree,merge=-0"), "classic,merge=0");
}

#[test]
fn a_combination_that_makes_no_sense_is_refused_with_the_reason() {
    for (text, reason) in [
        ("ub,overflow=1", "in DRAM costs none"),
        ("classic,split=midpoint", "in order already"),
        ("bp,buffer=0", "needs buffer=N"),
        ("bp,merge=0.1", "needs merge=0"),
        ("unsorted,split=forecast", "needs buffer=N"),
        ("sb,buffered=all", "needs buffer=N"),
        ("bb,buffered=some", "one of inserts, all"),
        ("bb,split=forecast", "needs merge=0"),
        ("classic,node=100", "from 128 to 4096"),
        ("classic,node=8192", "from 128 to 4096"),
        ("classic,merge=0.6", "from 0 to 0.5"),
        ("classic,merge=NaN", "from 0 to 0.5"),
        ("classic,overflow=5", "from 0 to 4"),
        (
            "classic,leaf=hash",
            "sorted, counter, bitmap, slots, sections",
        ),
        ("classic,node=128,node=256", "twice"),
        ("classic,", "the parameters are"),
        ("clasic", "classic, unsorted"),
    ] {
        let message = text.parse::<Engine>().unwrap_err().to_string();
        assert!(message.contains(reason), "{text}: {message}");
    }
}

#[test]
fn any_combination_keeps_its_entries_as_it_grows_and_shrinks() {
    let seed = Seed::get();
    let mut rng = seed.rng();
    let presets = Engine::all().split_off(3);
    for round in 0..200 {
        let text = format!(
            "{},node={},overflow={},merge={},buffer={}",
            presets[round % presets.len()],
            64 * [2, 2, 3, 4, 7, 17, 64][rng.usize(..7)],
            rng.u8(..9).saturating_sub(4),
            f64::from(rng.u8(..9).saturating_sub(3)) / 10.0,
            [0, 0, 1, 10, 300][rng.usize(..5)],
        );
        // Each is added where it makes sense.
        let with = |text: String, more: &str| match format!("{text},{more}") {
            longer if longer.parse::<Engine>().is_ok() => longer,
            _ => text,
        };
        let text = if round % 2 == 0 {
            with(text, "buffered=all")
        } else {
            text
        };
        let text = if round % 3 == 0 {
            with(text, "split=forecast")
        } else {
            text
        };
        let Ok(engine) = text.parse() else { continue };
        let (site, mut model) = (Site::new(engine, EMULATED), BTreeMap::new());
        for inserts_in_ten in [9, 5, 0] {
            let pool = site.open();
            let map = site.map::<str, u64>(&pool, "map");
            for _ in 0..1500 {
                let key = text_key(rng.u64(..800));
                if rng.u8(..10) < inserts_in_ten {
                    let value = rng.u64(..);
                    map.insert(&key, &value).unwrap();
                    model.insert(key, value);
                } else {
                    assert_eq!(map.remove(&key).unwrap(), model.remove(&key).is_some());
                }
            }
            pool.check().unwrap();
            assert_same(
                map.iter().rev().map(Result::unwrap),
                model.clone().into_iter().rev(),
            );
        }
    }
}
