//! Damage stays local, and what is sound can be copied out.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::fs;
use std::ops::RangeBounds;

use remanent::{
    AdaptiveOptions, Cache, Cell, Column, ColumnType, Engine, Error, Key, Loss, Pool,
    SalvageReport, Value,
};

use crate::support::*;

const PAGE: usize = 4096;

/// A pool's two maps, after updates and removes that leave old entries all over it.
struct Specimen {
    numbers: BTreeMap<u64, u64>,
    texts: BTreeMap<String, String>,
}

impl Specimen {
    fn fill(site: &Site, pool: &Pool, keys: u64) -> Self {
        let (ids, names) = (
            site.map::<u64, u64>(pool, "ids"),
            site.map::<str, str>(pool, "names"),
        );
        let (mut numbers, mut texts) = (BTreeMap::new(), BTreeMap::new());
        let name = |key: u64| format!("{:x}/{key}", scatter(key) >> (key % 50));
        for (round, step) in [(0, 1), (1, 3), (2, 7)] {
            for key in (0..keys).step_by(step) {
                let (value, text) = (
                    scatter(key + round * keys),
                    format!("{key} in round {round}"),
                );
                ids.insert(&scatter(key), &value).unwrap();
                names.insert(&name(key), &text).unwrap();
                numbers.insert(scatter(key), value);
                texts.insert(name(key), text);
            }
        }
        // Some anywhere, and most of one range, whose leaves merge.
        for key in (0..keys).filter(|&key| key % 5 == 0 || scatter(key) >> 61 == 3 && key % 16 != 1)
        {
            assert!(ids.remove(&scatter(key)).unwrap() && names.remove(&name(key)).unwrap());
            numbers.remove(&scatter(key));
            texts.remove(&name(key));
        }
        pool.sync().unwrap();
        Self { numbers, texts }
    }

    /// Salvages an image, which must yield nothing wrong and lose nothing in silence. Counts what it loses.
    fn salvage(&self, site: &Site, image: &[u8]) -> (usize, SalvageReport) {
        let copy = site.beside("copy");
        let _ = fs::remove_file(&copy);
        fs::write(&site.path, image).unwrap();
        let report = Pool::salvage(&site.path, &copy).unwrap();
        assert!(site.bytes() == image, "the salvage wrote to its input");
        let pool = Pool::open(&copy).unwrap();
        pool.check().unwrap();
        let lost = missing::<u64, u64>(&pool, "ids", &self.numbers, &report.losses)
            + missing::<str, str>(&pool, "names", &self.texts, &report.losses);
        assert_eq!(
            report.entries as usize + lost,
            self.numbers.len() + self.texts.len()
        );
        (lost, report)
    }
}

fn missing<K, V>(
    pool: &Pool,
    name: &str,
    expected: &BTreeMap<K::Owned, V::Owned>,
    losses: &[Loss],
) -> usize
where
    K: Key<Owned: Ord + Debug + std::borrow::Borrow<K>> + ?Sized,
    V: Value<Owned: PartialEq + Debug> + ?Sized,
{
    let found = BTreeMap::from_iter(
        pool.open_map::<K, V>(name)
            .map_or(Vec::new(), |map| entries(&map)),
    );
    found.iter().for_each(|(key, value)| {
        assert_eq!(
            Some(value),
            expected.get::<K::Owned>(key),
            "{key:?} is stale"
        )
    });
    let lost = expected
        .keys()
        .filter(|key| !found.contains_key::<K::Owned>(key));
    let is_listed = |key: &K| {
        let key = key.encode().as_ref().to_vec();
        losses.iter().any(|loss| {
            loss.index.as_ref().is_none_or(|index| index == name)
                && (loss.start.clone(), loss.end.clone()).contains(&key)
        })
    };
    lost.inspect(|&key| {
        assert!(
            is_listed(std::borrow::Borrow::borrow(key)),
            "{key:?} is not in {losses:#?}"
        )
    })
    .count()
}

fn with_page_zeroed(image: &[u8], page: usize) -> Vec<u8> {
    let mut image = image.to_vec();
    image[page * PAGE..][..PAGE].fill(0);
    image
}

/// Flips a bit wherever these bytes are.
fn flip_all(image: &mut [u8], bytes: &[u8]) {
    let places = Vec::from_iter(
        (0..image.len())
            .step_by(8)
            .filter(|&at| image[at..].starts_with(bytes)),
    );
    assert!(!places.is_empty());
    places
        .into_iter()
        .for_each(|at| image[at + bytes.len() - 1] ^= 1);
}

#[test]
fn whichever_page_of_a_closed_pool_is_zeroed_few_entries_are_lost_and_all_are_listed() {
    let site = Site::in_memory(Engine::HYBRID, EMULATED);
    let specimen = Specimen::fill(&site, &site.open(), 5_000);
    let (intact, mut most) = (site.bytes(), 0);
    for page in 0..intact.len() / PAGE {
        let (lost, report) = specimen.salvage(&site, &with_page_zeroed(&intact, page));
        assert!(
            lost <= 600 && report.indexes == 2,
            "page {page}: {lost} in {report:#?}"
        );
        assert_eq!(
            lost == 0,
            report.losses.is_empty(),
            "page {page}: {report:#?}"
        );
        most = most.max(lost);
    }
    println!("at most {most} entries were lost");
    assert!(most > 47);
    let mut headless = intact.clone();
    headless[..5 * PAGE].fill(0);
    assert!(specimen.salvage(&site, &headless).0 <= 600);
    assert!(specimen.salvage(&site, &intact[..intact.len() / 2 + 100]).0 > 0);
}

#[test]
fn no_engine_brings_back_an_old_entry_or_loses_one_in_silence_closed_or_crashed() {
    for engine in [
        Engine::HYBRID,
        Engine::VLAB,
        Engine::NV,
        Engine::WB,
        "bb,buffer=20".parse().unwrap(),
    ] {
        let site = Site::in_memory(engine, EMULATED);
        let pool = site.open();
        let (specimen, crashed) = (Specimen::fill(&site, &pool, 600), site.bytes());
        drop(pool);
        for image in [site.bytes(), crashed] {
            let pages =
                (0..image.len() / PAGE).filter(|page| image[page * PAGE..][..PAGE] != [0; PAGE]);
            let losses =
                pages.map(|page| specimen.salvage(&site, &with_page_zeroed(&image, page)).0);
            assert!(losses.filter(|&lost| lost != 0).count() > 5);
        }
    }
}

#[test]
fn a_crashed_pool_keeps_its_indexes_whichever_page_is_zeroed_and_loses_nothing_with_its_header() {
    for medium in MEDIA {
        let site = Site::in_memory(Engine::HYBRID, medium);
        let specimen = Specimen::fill(&site, &site.open(), 600);
        let pool = site.open();
        pool.map::<u64, u64>("other")
            .unwrap()
            .insert(&1, &1)
            .unwrap();
        pool.drop_index("other").unwrap();
        pool.sync().unwrap();
        let image = site.bytes();
        drop(pool);
        for page in (0..image.len() / PAGE).filter(|page| image[page * PAGE..][..PAGE] != [0; PAGE])
        {
            let (lost, report) = specimen.salvage(&site, &with_page_zeroed(&image, page));
            assert_eq!(report.indexes, 2, "page {page}: {report:#?}");
            assert!(page != 0 || lost == 0 && report.losses.is_empty());
        }
    }
}

#[test]
fn a_flipped_bit_costs_one_leaf_and_its_map_can_be_dropped() {
    for (medium, has_crashed) in MEDIA
        .into_iter()
        .flat_map(|medium| [(medium, false), (medium, true)])
    {
        let site = Site::in_memory(Engine::HYBRID, medium);
        let specimen = Specimen::fill(&site, &site.open(), 3_000);
        if has_crashed {
            let pool = site.open();
            pool.map::<u64, u64>("other").unwrap();
            pool.drop_index("other").unwrap();
            pool.sync().unwrap();
            site.crash(pool);
        }
        let (mut image, (&key, value)) =
            (site.bytes(), specimen.numbers.iter().nth(1_000).unwrap());
        flip_all(&mut image, &value.to_be_bytes());
        assert!((1..=3).contains(&specimen.salvage(&site, &image).0));

        let pool = site.open();
        let (ids, names) = (
            site.map::<u64, u64>(&pool, "ids"),
            site.map::<str, str>(&pool, "names"),
        );
        assert_same(entries(&names), specimen.texts.clone());
        let error = ids.get(&key).unwrap_err().to_string();
        assert!(error.contains("salvage"), "{error}");
        let read =
            |(key, value): (&u64, &u64)| ids.get(key).map(|found| assert_eq!(found, Some(*value)));
        assert!(
            specimen
                .numbers
                .iter()
                .map(read)
                .filter(Result::is_err)
                .count()
                <= 47
        );
        for scanned in [
            ids.iter().flatten().count(),
            ids.iter().rev().flatten().count(),
        ] {
            assert!(
                (950..specimen.numbers.len() - 950).contains(&scanned),
                "{scanned}"
            );
        }

        // A commit that would meet the damage changes nothing, and the pool takes further writes.
        let mut batch = pool.batch();
        batch.insert(&names, "new", "entry").unwrap();
        batch.insert(&ids, &key, &0).unwrap();
        assert_fails!(batch.commit(), Corrupt);
        assert_fails!(ids.remove_range(..), Corrupt);
        assert_eq!(names.get("new").unwrap(), None);
        (0..3_000).for_each(|key| names.insert(&text_key(key), "more").unwrap());
        drop((ids, names, pool));
        // None of them has taken space that the damaged map may own.
        let report = Pool::salvage(&site.path, site.beside("later")).unwrap();
        assert!(
            report.entries as usize + 3 >= specimen.numbers.len() + specimen.texts.len() + 3_000
        );

        let pool = site.open();
        assert!(pool.drop_index("ids").unwrap() && pool.drop_index("names").unwrap());
        pool.check().unwrap();
        drop(pool);
        assert_eq!(site.open().info().used_bytes, 16 << 10);
    }
}

#[test]
fn a_flipped_bit_in_a_link_does_not_cut_off_the_leaves_behind_it() {
    let site = Site::in_memory(Engine::HYBRID, EMULATED);
    let pool = site.open();
    let (specimen, image) = (Specimen::fill(&site, &pool, 600), site.bytes());
    drop(pool);
    let mut losses = (17 << 10..image.len()).step_by(1024).map(|leaf| {
        let mut image = image.clone();
        image[leaf + 8 * (leaf / 1024 % 8)] ^= 1;
        specimen.salvage(&site, &image).0
    });
    assert!(losses.all(|lost| lost <= 3));
}

#[test]
fn a_check_lists_the_damage_of_every_index() {
    let site = Site::in_memory(Engine::HYBRID, EMULATED);
    let specimen = Specimen::fill(&site, &site.open(), 3_000);
    let mut image = site.bytes();
    for nth in [100, 1_500] {
        flip_all(
            &mut image,
            &specimen.numbers.values().nth(nth).unwrap().to_be_bytes(),
        );
    }
    let (name, text) = specimen.texts.iter().nth(700).unwrap();
    flip_all(&mut image, text.as_bytes());
    fs::write(&site.path, &image).unwrap();
    let Err(error @ Error::Corrupt { .. }) = site.open().check() else {
        panic!("the check passed");
    };
    let Error::Corrupt { losses, .. } = &error else {
        unreachable!()
    };
    let indexes = Vec::from_iter(losses.iter().map(|loss| loss.index.as_deref().unwrap()));
    assert_eq!(indexes, ["ids", "ids", "names"]);
    assert!(
        error
            .to_string()
            .contains(&format!("index \"names\", key {name:?}: ")),
        "{error}"
    );
}

#[test]
fn a_damaged_catalog_entry_is_reported_and_put_right() {
    let crashed = sites_on(EMULATED).map(|site| (site, true));
    for (site, has_crashed) in sites().map(|site| (site, false)).chain(crashed) {
        let pool = site.open();
        site.map::<u64, u64>(&pool, "map").insert(&1, &2).unwrap();
        match has_crashed {
            true => site.crash(pool),
            false => drop(pool),
        }
        let mut image = site.bytes();
        let entry = u64::from_le_bytes(image[72..80].try_into().unwrap()) % (1 << 48);
        image[entry as usize..][..40].fill(0);
        fs::write(&site.path, &image).unwrap();
        for read_only in [true, false] {
            assert!(site.bytes() == image);
            let pool = site
                .options()
                .read_only(read_only)
                .open(&site.path)
                .unwrap();
            assert_eq!(entries(&site.map::<u64, u64>(&pool, "map")), [(1, 2)]);
            assert_fails!(pool.check(), Corrupt);
        }
        site.open().check().unwrap();
    }
}

#[test]
fn a_damaged_elf_or_adaptive_index_yields_its_sound_rows_and_can_be_dropped() {
    const ROWS: u64 = 4_000;
    let site = Site::in_memory(Engine::HYBRID, EMULATED);
    let pool = site.open();
    let columns = ["a", "b"].map(|name| Column::new(name, ColumnType::Integer));
    let row = |id: u64| [scatter(id) % 90, id].map(|number| Cell::Integer(number as i64));
    let mut rows = pool.build_elf("elf", &columns).unwrap();
    (1..=ROWS).for_each(|id| _ = rows.push(&row(id)).unwrap());
    rows.finish().unwrap();
    let entries = (0..ROWS).map(|id| (scatter(id), id));
    pool.create_adaptive::<u64, _>("adaptive", AdaptiveOptions::default(), entries)
        .unwrap();
    drop(pool);

    let (intact, copy, mut partly) = (site.bytes(), site.beside("copy"), [0; 2]);
    for page in 0..intact.len() / PAGE {
        fs::write(&site.path, with_page_zeroed(&intact, page)).unwrap();
        let report = Pool::salvage(&site.path, &copy).unwrap();
        let pool = Pool::open(&copy).unwrap();
        for (name, partly) in ["adaptive", "elf"].into_iter().zip(&mut partly) {
            let kept = pool
                .indexes()
                .iter()
                .find(|index| index.name == name)
                .map_or(0, |index| index.entries);
            assert_eq!(
                kept < ROWS,
                report
                    .losses
                    .iter()
                    .any(|loss| loss.index.as_deref() == Some(name))
            );
            *partly += u32::from((1..ROWS).contains(&kept));
        }
        if let Ok(elf) = pool.open_elf("elf", Cache::None) {
            let mut rows = elf.rows(&[]).unwrap().map(Result::unwrap);
            assert!(rows.all(|(id, cells)| cells == row(id.to_string().parse().unwrap())));
        }
        fs::remove_file(&copy).unwrap();
        if !report.losses.is_empty() {
            let pool = site.open();
            assert!(pool.drop_index("elf").unwrap() && pool.drop_index("adaptive").unwrap());
            drop(pool);
            assert_eq!(site.open().info().used_bytes, 16 << 10);
        }
    }
    assert!(!partly.contains(&0), "{partly:?}");
}

#[test]
fn a_salvage_refuses_what_is_no_pool_and_overwrites_nothing() {
    let site = Site::in_memory(Engine::HYBRID, EMULATED);
    let copy = site.beside("copy");
    for content in [Vec::new(), b"id,name\n".repeat(20_000), vec![0; 1 << 17]] {
        fs::write(&site.path, content).unwrap();
        assert_fails!(Pool::salvage(&site.path, &copy), NotAPool);
        assert!(!copy.exists());
    }
    fs::remove_file(&site.path).unwrap();
    let pool = site.open();
    assert_fails!(Pool::salvage(&site.path, &copy), Locked);
    drop(pool);
    assert_fails!(Pool::salvage(&site.path, &site.path), Io);
}
