//! `TooLarge` past each stated limit, and only there.

use remanent::{MAX_BATCH_BYTES, MAX_KEY_BYTES, MAX_NAME_BYTES, MAX_VALUE_BYTES};

use crate::child::{self, Child};
use crate::support::*;

#[test]
fn keys_and_names_up_to_the_limit_are_kept() {
    let mut keys = vec![Vec::new()];
    for len in [MAX_KEY_BYTES - 1, MAX_KEY_BYTES] {
        keys.extend((0..=255).map(|last| [vec![b'k'; len - 1], vec![last]].concat()));
    }
    keys.sort_by_key(|key| scatter(key.len() as u64 * 256 + u64::from(*key.last().unwrap_or(&0))));
    let mut sorted = keys.clone();
    sorted.sort();
    let names = [0, MAX_NAME_BYTES - 1, MAX_NAME_BYTES].map(|len| "n".repeat(len));
    for site in sites() {
        for name in &names {
            let map = site.map::<[u8], [u8]>(&site.open(), name);
            keys.iter().for_each(|key| map.insert(key, key).unwrap());
        }
        let pool = site.open();
        pool.check().unwrap();
        for name in &names {
            let map = pool.open_map::<[u8], [u8]>(name).unwrap();
            assert_same(
                entries(&map),
                sorted.iter().map(|key| (key.clone(), key.clone())),
            );
            assert!(keys.iter().all(|key| map.remove(key).unwrap()));
        }
    }
}

#[test]
fn values_up_to_the_limit_are_kept() {
    let mut longest = vec![0; MAX_VALUE_BYTES];
    longest[MAX_VALUE_BYTES - 2..].copy_from_slice(&[1, 2]);
    // One giant a medium keeps the suite quick.
    for (medium, len) in MEDIA
        .into_iter()
        .zip([MAX_VALUE_BYTES - 1, MAX_VALUE_BYTES])
    {
        for site in sites_on(medium) {
            site.map::<u64, [u8]>(&site.open(), "map")
                .insert(&1, &longest[..len])
                .unwrap();
            let found = site.map::<u64, [u8]>(&site.open(), "map").get(&1).unwrap();
            assert!(found.unwrap() == longest[..len]);
        }
    }
}

#[test]
fn input_past_a_limit_is_refused_without_being_copied() {
    let Some(site) = child::inherited() else {
        // Room for the value and the pool's own reservation, but not for a copy of the value.
        return sites()
            .for_each(|site| Child::spawn_after(&site, &[], "ulimit -v 640000").finish());
    };
    let value = vec![0; MAX_VALUE_BYTES + 1];
    let key = &value[..=MAX_KEY_BYTES];
    let pool = site.open();
    let map = site.map::<[u8], [u8]>(&pool, "map");
    let empty = site.map::<[u8], [u8]>(&pool, "empty");
    map.insert(b"key", b"value").unwrap();
    let before = (dumped(&pool), pool.info().used_bytes);

    let mut batch = pool.batch();
    for (key, value) in [(key, &b"value"[..]), (&value, b"value"), (b"key", &value)] {
        assert_fails!(map.insert(key, value), TooLarge);
        assert_fails!(map.compare_and_swap(key, None, Some(value)), TooLarge);
        assert_fails!(map.compare_and_swap(key, Some(value), None), TooLarge);
        assert_fails!(
            empty.bulk_load([(&b""[..], &b""[..]), (key, value)]),
            TooLarge
        );
        assert_fails!(batch.insert(&map, key, value), TooLarge);
    }
    assert_fails!(map.get(key), TooLarge);
    assert_fails!(map.get_into(key, &mut Vec::new()), TooLarge);
    assert_fails!(map.get_many([key]), TooLarge);
    assert_fails!(map.contains_key(key), TooLarge);
    assert_fails!(map.remove(key), TooLarge);
    assert_fails!(batch.remove(&map, key), TooLarge);
    assert_fails!(
        pool.map::<u64, u64>(&"n".repeat(MAX_NAME_BYTES + 1)),
        TooLarge
    );
    assert!(batch.is_empty());
    batch.commit().unwrap();
    assert_eq!((dumped(&pool), pool.info().used_bytes), before);
    pool.check().unwrap();
}

#[test]
fn a_batch_takes_its_limit_and_not_a_byte_more() {
    let Some(site) = child::inherited() else {
        // Nothing reaches an engine or a medium, so one site is enough.
        let site = sites().next().unwrap();
        return Child::spawn_after(&site, &[], "ulimit -v 3000000").finish();
    };
    let pool = site.open();
    let map = site.map::<u64, [u8]>(&pool, "map");
    let overhead = 16 + size_of::<u64>();
    let value = vec![0; MAX_BATCH_BYTES / 8 - overhead + 1];
    let mut batch = pool.batch();
    (0..7).for_each(|key| batch.insert(&map, &key, &value[1..]).unwrap());
    assert_fails!(batch.insert(&map, &7, &value), TooLarge);
    batch.insert(&map, &7, &value[1..]).unwrap();
    assert_fails!(batch.remove(&map, &8), TooLarge);
    assert_eq!((batch.len(), map.len()), (8, 0));
}
