//! File systems that need space even to overwrite, and a directory that cannot be read.

use std::fs::{self, File, Permissions};
use std::io::Write;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::process::Command;

use remanent::{Engine, Error, Map, Pool};

use crate::child::{self, Child};
use crate::support::*;

const KEYS: u64 = 3000;

/// Runs the test in a child whose pool is on a new file system that no other process sees.
fn on_new_file_system(mkfs: &str) {
    let setup = format!(
        "truncate -s 320M image && {mkfs} -q image >/dev/null && mount -o loop image \"$PWD\""
    );
    for medium in MEDIA {
        let site = Site::new(Engine::HYBRID, medium);
        Child::spawn_after(&site, &["unshare", "--mount"], &setup).finish();
    }
}

fn filled(site: &Site) -> (Pool, Map<u64, [u8]>) {
    let pool = site.durable().create(&site.path).unwrap();
    let map = site.map(&pool, "map");
    map.bulk_load((0..KEYS).map(|key| (key, [key as u8; 1000])))
        .unwrap();
    pool.sync().unwrap();
    (pool, map)
}

/// Takes all the space that is left, until the returned file is emptied.
fn ballast(site: &Site) -> File {
    let mut file = File::create(site.beside("ballast")).unwrap();
    for bytes in [1 << 20, 4096, 4096] {
        while file.write_all(&vec![1; bytes]).is_ok() {}
        let _ = file.sync_all();
    }
    file
}

fn remove_when_full(site: &Site, (pool, map): (Pool, Map<u64, [u8]>)) {
    let taken = ballast(site);
    let refusal = |key| Some((key, map.remove(&key).err()?));
    let (first, error) = (0..KEYS).find_map(refusal).unwrap();
    assert!(matches!(error, Error::Full { .. }), "{error:?}");
    assert!(error.to_string().contains("copies on write"), "{error}");
    assert!(map.contains_key(&first).unwrap());

    taken.set_len(0).unwrap();
    taken.sync_all().unwrap();
    assert!(
        Command::new("sync")
            .arg("-f")
            .arg(&site.path)
            .status()
            .unwrap()
            .success()
    );
    assert!(map.remove(&first).unwrap());

    // Closing needs space too.
    let _taken = ballast(site);
    drop((map, pool));
    let pool = site.durable().read_only(true).open(&site.path).unwrap();
    pool.check().unwrap();
    let expected = (first + 1..KEYS).map(|key| (key, vec![key as u8; 1000]));
    assert_same(entries(&site.map::<u64, [u8]>(&pool, "map")), expected);
}

#[test]
#[ignore = "needs root and btrfs-progs"]
fn a_remove_on_full_btrfs_is_refused_with_the_cause() {
    match child::inherited() {
        Some(site) => remove_when_full(&site, filled(&site)),
        None => on_new_file_system("mkfs.btrfs"),
    }
}

#[test]
#[ignore = "needs root and btrfs-progs"]
fn a_pool_that_fills_btrfs_by_itself_leaves_room_for_removes() {
    let Some(site) = child::inherited() else {
        return on_new_file_system("mkfs.btrfs");
    };
    let pool = site.open();
    let map = site.map::<u64, [u8]>(&pool, "map");
    let count = fill(|key| map.insert(&key, &[1; 100_000]));
    assert!(count > 500, "{count}");
    pool.sync().unwrap();
    (0..count).for_each(|key| assert!(map.remove(&key).unwrap()));
    drop(map);
    pool.close().unwrap();
}

#[test]
#[ignore = "needs root and xfsprogs"]
fn a_remove_on_full_xfs_is_refused_only_beside_a_reflinked_copy() {
    let Some(site) = child::inherited() else {
        return on_new_file_system("mkfs.xfs");
    };
    let (pool, map) = filled(&site);
    let taken = ballast(&site);
    (0..KEYS).for_each(|key| assert!(map.remove(&key).unwrap()));
    taken.set_len(0).unwrap();
    drop((map, pool));
    fs::remove_file(&site.path).unwrap();

    let handles = filled(&site);
    let mut copy = Command::new("cp");
    copy.arg("--reflink=always")
        .args([&site.path, &site.beside("copy")]);
    assert!(copy.status().unwrap().success());
    remove_when_full(&site, handles);
}

#[test]
fn a_pool_and_its_backup_are_made_in_a_directory_that_cannot_be_read() {
    let Some(site) = child::inherited() else {
        let site = Site::in_memory(Engine::HYBRID, EMULATED);
        let directory = site.path.parent().unwrap();
        let launcher: &[&str] = match directory.metadata().unwrap().uid() {
            0 => &["setpriv", "--bounding-set=-dac_override,-dac_read_search"],
            _ => &[],
        };
        Child::spawn_after(&site, launcher, "chmod 300 .").finish();
        return fs::set_permissions(directory, Permissions::from_mode(0o700)).unwrap();
    };
    assert!(fs::read_dir(site.path.parent().unwrap()).is_err());
    site.open().backup(site.beside("copy")).unwrap();
    Pool::open(site.beside("copy")).unwrap();
}
