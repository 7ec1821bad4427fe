//! Damaged files: no panic, signal or hang, and no change that goes unreported.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;

use fastrand::Rng;
use remanent::{Engine, Error, Pool, Result};

use crate::support::*;

const KEYS: u64 = 300;

fn inline_entry(number: u64) -> (u64, u64) {
    (scatter(number + 1), scatter(number + 1_000_000))
}

fn record_entry(number: u64) -> (String, Vec<u8>) {
    let value = scatter(number + 2_000_000).to_le_bytes();
    (
        format!("{:016x}/key", scatter(number + 3_000_000)),
        value.repeat(1 + number as usize % 9),
    )
}

/// Leaves split leaves, freed space and overwritten values.
fn populate(site: &Site, pool: &Pool) {
    // Only the default engine promises to notice damage to word-sized keys and values.
    let inline = pool.map::<u64, u64>("inline").unwrap();
    let records = site.map::<str, [u8]>(pool, "records");
    for number in (0..KEYS + 60).chain(0..40) {
        let ((key, value), (name, bytes)) = (inline_entry(number), record_entry(number));
        inline.insert(&key, &value).unwrap();
        records.insert(&name, &bytes).unwrap();
    }
    for number in KEYS..KEYS + 60 {
        assert!(inline.remove(&inline_entry(number).0).unwrap());
        assert!(records.remove(&record_entry(number).0).unwrap());
    }
}

/// The bytes of a closed pool, and its dump.
fn specimen(site: &Site) -> (Vec<u8>, Vec<u8>) {
    let pool = site.open();
    populate(site, &pool);
    let dump = dumped(&pool);
    drop(pool);
    (site.bytes(), dump)
}

/// Overwrites in place, since truncating makes some file systems write the file out at once.
fn install(site: &Site, image: &[u8]) {
    let file = File::options().write(true).open(&site.path).unwrap();
    file.write_all_at(image, 0).unwrap();
    file.set_len(image.len() as u64).unwrap();
}

fn damage(image: &mut Vec<u8>, rng: &mut Rng) -> String {
    // Most of a small pool is blank, so aim at words that hold something.
    let occupied = |rng: &mut Rng| loop {
        let within = if rng.u8(..20) == 0 { 256 } else { image.len() };
        let at = rng.usize(..within / 8) * 8;
        if image[at..at + 8] != [0; 8] {
            return at;
        }
    };
    let (at, other) = (occupied(rng), occupied(rng));
    let block = [8, 64, 512, 1024, 4096][rng.usize(..5)];
    let (start, other_start) = (at / block * block, other / block * block);
    match rng.u8(..10) {
        0..4 => {
            let bits: Vec<_> = (0..rng.usize(1..4))
                .map(|_| at * 8 + rng.usize(..64))
                .collect();
            bits.iter().for_each(|bit| image[bit / 8] ^= 1 << (bit % 8));
            format!("flipped bits {bits:?}")
        }
        4..7 => {
            let offsets = [
                start,
                other_start,
                image.len(),
                image.len() - 8,
                1 << 32,
                (1 << 48) - 1024,
                usize::MAX,
            ];
            let offset = offsets[rng.usize(..offsets.len())] as u64;
            let width = [4, 6, 8][rng.usize(..3)];
            image[at..at + width].copy_from_slice(&offset.to_le_bytes()[..width]);
            format!("planted {width} bytes of offset {offset} at {at}")
        }
        7 if rng.bool() => {
            image.truncate(start);
            format!("cut at {start}")
        }
        7 | 8 => {
            image[start..start + block].fill(0);
            format!("zeroed {block} bytes at {start}")
        }
        _ => {
            (0..block).for_each(|byte| image.swap(start + byte, other_start + byte));
            format!("swapped {block} bytes at {start} and {other_start}")
        }
    }
}

/// Whatever is read without an error, even from a pool that fails its check, must be right.
fn read_some(pool: &Pool, rng: &mut Rng) -> Result<()> {
    let inline = pool.open_map::<u64, u64>("inline")?;
    let records = pool.open_map::<str, [u8]>("records")?;
    for number in (0..20).map(|_| rng.u64(..KEYS)) {
        let ((key, value), (name, bytes)) = (inline_entry(number), record_entry(number));
        assert_eq!(inline.get(&key)?.unwrap_or(value), value);
        assert!(records.get(&name)?.is_none_or(|found| found == bytes));
    }
    let mut scan = records.iter();
    if scan.by_ref().rev().any(|entry| entry.is_err()) {
        assert!(
            !matches!(scan.next(), Some(Ok(_))),
            "a scan went on after an error"
        );
    }
    Ok(())
}

fn write_some(pool: &Pool) -> Result<()> {
    let inline = pool.open_map::<u64, u64>("inline")?;
    let records = pool.open_map::<str, [u8]>("records")?;
    for number in 0..KEYS {
        inline.insert(&number, &number)?;
        records.remove(&record_entry(number).0)?;
    }
    pool.drop_index("inline")?;
    pool.check()
}

fn is_about_damage(error: &Error) -> bool {
    matches!(error, Error::Corrupt { .. } | Error::NotAPool { .. })
}

/// Names the damage if the library panics on it.
struct Culprit(String);

impl Drop for Culprit {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("the damage: {}", self.0);
        }
    }
}

#[test]
fn ten_thousand_damaged_pools_are_refused_or_read_back_exactly() {
    let seed = Seed::get();
    let mut rng = seed.rng();
    for site in sites() {
        let (intact, dump) = specimen(&site);
        let mut refused = 0;
        for round in 0..5000 {
            let mut image = intact.clone();
            let _culprit = Culprit(damage(&mut image, &mut rng));
            install(&site, &image);
            // Opening for writing syncs, so it gets the smaller share.
            let writing = round % 25 == 0;
            let outcome = site
                .options()
                .read_only(!writing)
                .open(&site.path)
                .and_then(|pool| {
                    let (read, checked) = (read_some(&pool, &mut rng), pool.check());
                    assert!(
                        checked.is_err() || (read.is_ok() && dumped(&pool) == dump),
                        "a silent change"
                    );
                    let written = if writing { write_some(&pool) } else { Ok(()) };
                    assert!(
                        checked.is_err() || written.is_ok(),
                        "latent damage: {written:?}"
                    );
                    checked
                });
            if let Err(error) = outcome {
                assert!(is_about_damage(&error), "{error:?}");
                refused += 1;
            }
        }
        // The rest fall on dead bytes, of which a B+-tree with its undo log has the most.
        assert!(refused > 1000, "only {refused} damages hit anything");
    }
}

#[test]
fn a_flipped_bit_in_a_live_key_or_value_is_reported() {
    let seed = Seed::get();
    let mut rng = seed.rng();
    for site in sites_on(EMULATED).filter(|site| site.engine == Engine::default()) {
        let (intact, _) = specimen(&site);
        for number in 0..KEYS {
            let ((key, value), (name, bytes)) = (inline_entry(number), record_entry(number));
            let (key, value) = (key.to_be_bytes(), value.to_be_bytes());
            for live in [&key[..], &value, name.as_bytes(), &bytes] {
                // Splits and updates leave dead copies. Flipping them all is sure to hit the live
                // one, in whichever byte order it is stored.
                let reversed: Vec<u8> = live.iter().rev().copied().collect();
                let (mut image, bit) = (intact.clone(), rng.usize(..live.len() * 8));
                for at in (0..intact.len()).step_by(8) {
                    if intact[at..].starts_with(live) || intact[at..].starts_with(&reversed) {
                        image[at + bit / 8] ^= 1 << (bit % 8);
                    }
                }
                assert!(image != intact, "{live:?} is not in the file");
                install(&site, &image);
                let opened = site.options().read_only(true).open(&site.path);
                assert_fails!(opened.and_then(|pool| pool.check()), Corrupt);
            }
        }
    }
}

#[test]
fn a_truncated_pool_is_refused_and_not_formatted_over() {
    for site in sites() {
        let (intact, _) = specimen(&site);
        for len in [1, 8, 63, 64, 4096, 65_535, intact.len() - 1] {
            fs::write(&site.path, &intact[..len]).unwrap();
            let error = site.options().open_or_create(&site.path).unwrap_err();
            assert!(is_about_damage(&error), "{len} bytes: {error:?}");
            assert!(site.bytes() == intact[..len]);
        }
    }
}

/// A damaged journal looks like one that a crash cut short, so the latest writes may be missing.
#[test]
fn a_damaged_pool_that_also_crashed_yields_no_wrong_value() {
    let seed = Seed::get();
    let mut rng = seed.rng();
    for site in sites() {
        let pool = site.open();
        populate(&site, &pool);
        pool.sync().unwrap();
        site.crash(pool);
        let intact = site.bytes();
        for round in 0..500 {
            let mut image = intact.clone();
            let _culprit = Culprit(damage(&mut image, &mut rng));
            install(&site, &image);
            let opened = site.options().read_only(round % 25 != 0).open(&site.path);
            match opened.and_then(|pool| read_some(&pool, &mut rng).and(pool.check())) {
                Ok(()) | Err(Error::NotFound { .. }) => {}
                Err(error) => assert!(is_about_damage(&error), "{error:?}"),
            }
        }
    }
}

#[test]
fn a_batch_that_meets_damage_leaves_the_rest_readable() {
    for site in sites() {
        let (mut image, _) = specimen(&site);
        let (name, _) = record_entry(5);
        for at in (0..image.len()).step_by(8) {
            if image[at..].starts_with(name.as_bytes()) {
                image[at + name.len() - 1] ^= 1;
            }
        }
        install(&site, &image);
        let pool = site.open();
        let mut batch = pool.batch();
        batch
            .insert(&pool.map::<u64, u64>("inline").unwrap(), &1, &2)
            .unwrap();
        batch
            .insert(&pool.map::<str, [u8]>("records").unwrap(), &name, &[])
            .unwrap();
        assert_fails!(batch.commit(), Poisoned);
        assert!(pool.backup(site.beside("copy")).is_err());
        drop(pool);

        assert_fails!(site.options().open(&site.path), Corrupt);
        let pool = site.options().read_only(true).open(&site.path).unwrap();
        assert_eq!(
            pool.map::<u64, u64>("inline").unwrap().get(&1).unwrap(),
            Some(2)
        );
        assert!(pool.check().is_err());
    }
}
