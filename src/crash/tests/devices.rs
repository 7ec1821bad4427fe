//! DAX devices that hold something else, or have bad blocks.

use std::ops::Range;
use std::sync::Arc;

use super::{blank, open, power_losses};
use crate::crash::Hardware;
use crate::crash::device::{Device, Event};
use crate::heap::{Intent, OpenConfig};
use crate::{Engine, Error, Pool};

const HARDWARE: Hardware = Hardware::OrderedLines;

#[test]
fn a_device_with_a_known_format_is_overwritten_only_on_request() {
    let known: [(usize, &[u8], &str); 4] = [
        (0, b"PMEMOBJ\0", "PMDK"),
        (0, b"XFSB", "XFS"),
        (1080, &0xef53u16.to_le_bytes(), "ext4"),
        (65600, b"_BHRfS_M", "btrfs"),
    ];
    let create = |bytes: &[u8], overwrite| {
        let device = Arc::new(Device::new(HARDWARE, bytes.to_vec()));
        device.state().is_device = true;
        let config = OpenConfig {
            overwrite,
            ..OpenConfig::default()
        };
        let created = Pool::on(device.clone(), config, Intent::Create);
        assert_eq!(created.is_err(), device.state().events.is_empty());
        created
    };
    for (at, magic, name) in known {
        let mut bytes = vec![0x5a; 1 << 20];
        create(&bytes, false).unwrap();
        bytes[at..][..magic.len()].copy_from_slice(magic);
        let error = create(&bytes, false).unwrap_err();
        assert!(error.to_string().contains(name), "{error}");
        create(&bytes, true).unwrap();
    }
}

fn touches(device: &Device, bad: &[Range<u64>]) -> bool {
    device.state().events.iter().any(|event| match event {
        Event::Store(at, _) | Event::Flush(at, _) => bad.iter().any(|bad| bad.contains(at)),
        _ => false,
    })
}

#[test]
fn bad_blocks_in_free_space_are_neither_allocated_nor_flushed() {
    let bad = [20, 24, 48, 200].map(|kib| kib << 10..(kib + 4) << 10);
    for engine in [Engine::HYBRID, Engine::VLAB, Engine::NV, Engine::WB] {
        let mut device = blank(HARDWARE);
        for round in 1..3 {
            device.state().bad_blocks = bad.to_vec();
            let pool = open(&device, OpenConfig::default()).unwrap();
            let map = pool.map_with::<u64, [u8]>("map", engine.clone()).unwrap();
            (0..600).for_each(|key| map.insert(&key, &vec![round; key as usize]).unwrap());
            (0..600).for_each(|key| assert_eq!(map.get(&key).unwrap().unwrap().len() as u64, key));
            pool.check().unwrap();
            assert_eq!(pool.info().bad_bytes, Some(16 << 10));
            assert!(!touches(&device, &bad));
            if round == 1 {
                device = power_losses(&device, HARDWARE, 1).remove(0);
            }
        }
    }
}

#[test]
fn live_data_in_a_bad_block_is_named() {
    let device = blank(HARDWARE);
    let pool = open(&device, OpenConfig::default()).unwrap();
    let map = pool.map::<u64, [u8]>("map").unwrap();
    map.insert(&1, &[7; 40_000]).unwrap();
    let size = pool.info().size_bytes;
    drop((map, pool));
    let named = (0..size).step_by(4096).filter(|&at| {
        let bad = at..at + 4096;
        device.state().bad_blocks = vec![bad.clone()];
        let Err(error) = open(&device, OpenConfig::default()).and_then(|pool| pool.check()) else {
            return false;
        };
        assert!(matches!(error, Error::Corrupt { offset, .. } if bad.contains(&offset)));
        assert!(error.to_string().contains("bad block"), "{error}");
        true
    });
    assert!((14..20).contains(&named.count()));
}
