//! What a damaged tree still does.

use remanent::Pool;

use crate::support::*;

#[test]
fn damage_never_brings_back_what_a_change_in_the_buffer_has_outdated() {
    let site = Site::in_memory("bb,buffered=all,node=128".parse().unwrap(), EMULATED);
    let name = |number: u64| format!("{number:02} is a key");
    let map = site.map::<str, u64>(&site.open(), "map");
    map.bulk_load((0..20).map(|number| (name(number), number)))
        .unwrap();
    for number in 0..6 {
        assert!(map.remove(&name(3 * number)).unwrap());
        map.insert(&name(3 * number + 1), &100).unwrap();
    }
    let right = entries(&map);
    drop(map);
    let (sound, mut outcomes) = (site.bytes(), [0; 3]);
    let words = (16 << 10..sound.len())
        .step_by(8)
        .filter(|&at| sound[at..at + 8] != [0; 8]);
    for at in words {
        let (mut image, copy) = (sound.clone(), site.beside("copy"));
        image[at + 3] ^= 0x10;
        std::fs::write(&site.path, image).unwrap();
        let Ok(report) = Pool::salvage(&site.path, &copy) else {
            continue;
        };
        let pool = site.options().read_only(true).open(&copy).unwrap();
        let found = pool
            .map::<str, u64>("map")
            .map_or(Vec::new(), |map| entries(&map));
        assert!(
            found.iter().all(|entry| right.contains(entry)),
            "at {at}: {found:?}"
        );
        assert!(found == right || !report.losses.is_empty(), "at {at}");
        outcomes[usize::from(!found.is_empty()) + usize::from(found == right)] += 1;
        std::fs::remove_file(copy).unwrap();
    }
    assert!(!outcomes.contains(&0), "{outcomes:?}");
}

#[test]
fn a_damaged_key_spoils_only_the_calls_that_need_it() {
    for engine in ["classic", "wb", "bb,buffer=40", "bp"] {
        let site = Site::new(engine.parse().unwrap(), EMULATED);
        let (key, victim) = (
            |number: u64| format!("{}/{}", number / 100, text_key(number)),
            195,
        );
        let map = site.map::<str, u64>(&site.open(), "map");
        (0..200).for_each(|number| map.insert(&key(number), &number).unwrap());
        drop(map);
        let mut image = site.bytes();
        for at in (0..image.len()).step_by(8) {
            if image[at..].starts_with(key(victim).as_bytes()) {
                image[at + 10] ^= 0x20;
            }
        }
        std::fs::write(&site.path, image).unwrap();

        let pool = site.open();
        let map = site.map::<str, u64>(&pool, "map");
        assert_fails!(map.get(&key(victim)), Corrupt);
        assert_fails!(map.iter().collect::<Result<Vec<_>, _>>(), Corrupt);
        assert_fails!(pool.check(), Corrupt);
        (0..100).for_each(|number| map.insert(&format!("{}+", key(number)), &0).unwrap());
        (0..100).for_each(|number| assert_eq!(map.get(&key(number)).unwrap(), Some(number)));
        assert_eq!(map.range(.."0/b").count(), 200);
    }
}
