//! A pool takes the addresses that it uses, keeps them out of core dumps, and names what limits it.

use std::fs;

use remanent::{Engine, Error, Map, Pool};

use crate::child::{self, Child};
use crate::support::*;

type Blobs = Map<u64, [u8]>;

fn open_many(site: &Site, count: usize) -> Vec<(Pool, Blobs)> {
    let open = |number| {
        let pool = site
            .options()
            .create(site.beside(&format!("{number}.pool")));
        let pool = pool.unwrap();
        let map: Blobs = site.map(&pool, "map");
        map.insert(&0, b"small").unwrap();
        (pool, map)
    };
    (0..count).map(open).collect()
}

fn in_child(setup: &str) {
    for medium in MEDIA {
        Child::spawn_after(&Site::in_memory(Engine::HYBRID, medium), &[], setup).finish();
    }
}

#[test]
fn two_thousand_small_pools_are_open_at_once_and_each_can_grow() {
    let Some(site) = child::inherited() else {
        return in_child("ulimit -n 2100");
    };
    let pools = open_many(&site, 2000);
    for (number, (pool, map)) in pools.into_iter().enumerate() {
        let value = vec![
            1;
            if number % 500 == 0 {
                40 << 20
            } else {
                70 << 10
            }
        ];
        map.insert(&1, &value).unwrap();
        assert!(map.get(&1).unwrap() == Some(value));
        fs::remove_file(pool.info().path).unwrap();
    }
}

#[test]
fn five_pools_share_a_gibibyte_of_addresses_with_their_program() {
    let Some(site) = child::inherited() else {
        return in_child("ulimit -v 1048576");
    };
    let (pools, value) = (open_many(&site, 5), vec![1; 1 << 20]);
    assert!(Vec::<u8>::new().try_reserve_exact(600 << 20).is_ok());
    for (_, map) in &pools {
        (1..20).for_each(|key| map.insert(&key, &value).unwrap());
    }
    let refusal = |key| Some((key, pools[2].1.insert(&key, &value).err()?));
    let (count, error) = (0..).find_map(refusal).unwrap();
    assert!(matches!(error, Error::Full { .. }), "{error:?}");
    assert!(error.to_string().contains("ulimit -v"), "{error}");
    assert!(count > 300, "{count}");
    assert!(Vec::<u8>::new().try_reserve_exact(100 << 20).is_ok());
    assert!(pools[2].1.remove(&0).unwrap());
    pools.iter().for_each(|(pool, _)| pool.check().unwrap());
}

#[test]
fn a_core_dump_has_neither_the_pool_nor_unused_addresses() {
    /// The bytes of the mappings that a dump may include, and whether the pool is among them.
    fn dumped() -> (u64, bool) {
        let maps = fs::read_to_string("/proc/self/smaps").unwrap();
        let (mut bytes, mut has_pool, mut header) = (0, false, "");
        for line in maps.lines() {
            let first = line.split(' ').next().unwrap();
            if !first.ends_with(':') {
                header = line;
            } else if first == "VmFlags:" && !line.contains(" dd") {
                let mut ends = header
                    .split([' ', '-'])
                    .map(|it| u64::from_str_radix(it, 16));
                let start = ends.next().unwrap().unwrap();
                bytes += ends.next().unwrap().unwrap() - start;
                has_pool |= header.ends_with(".pool");
            }
        }
        (bytes, has_pool)
    }
    let Some(site) = child::inherited() else {
        return in_child("true");
    };
    let (before, pools) = (dumped().0, open_many(&site, 1));
    (1..20).for_each(|key| pools[0].1.insert(&key, &[1; 1 << 20]).unwrap());
    let (after, has_pool) = dumped();
    assert!(
        !has_pool && after < before + (256 << 20),
        "{before} {after}"
    );
}
