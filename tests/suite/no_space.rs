//! A file that cannot grow gives `Full`, never a signal, and the pool reopens.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::FileExt;
use std::process::Command;

use remanent::{Error, Pool};

use crate::child::{self, Child};
use crate::support::*;

/// Fills the pool until its file is refused space, and checks that all else still works.
fn exhaust(site: &Site) -> u64 {
    let pool = site.open();
    let map = site.map::<u64, [u8]>(&pool, "map");
    let count = fill(|key| map.insert(&key, &[key as u8; 700]));
    assert!(map.remove(&0).unwrap());
    pool.sync().unwrap();
    drop((map, pool));
    verify(site, count);
    count
}

fn verify(site: &Site, count: u64) {
    let pool = site.open();
    pool.check().unwrap();
    let expected = (1..count).map(|key| (key, vec![key as u8; 700]));
    assert_same(entries(&site.map::<u64, [u8]>(&pool, "map")), expected);
}

#[test]
fn a_file_size_limit_makes_the_pool_full() {
    if let Some(site) = child::inherited() {
        return child::report(exhaust(&site));
    }
    // In blocks of 512 bytes: at, beside and between the sizes that a pool grows to.
    for blocks in [128, 129, 255, 256, 700, 4097] {
        for site in sites() {
            let mut child = Child::spawn_after(&site, &[], &format!("ulimit -f {blocks}"));
            let count = child.next_report();
            child.finish();
            verify(&site, count.unwrap());
        }
    }
}

/// Runs the test in a child whose pool is on a small file system that no other process sees.
fn on_small_file_system(kibibytes: u64) {
    const UNSHARE: [&str; 3] = ["unshare", "--map-root-user", "--mount"];
    let mount = format!("mount -t tmpfs -o size={kibibytes}k tmpfs \"$PWD\"");
    for site in sites() {
        let probe = Command::new(UNSHARE[0])
            .args(&UNSHARE[1..])
            .args(["sh", "-c", &mount])
            .current_dir(site.directory.as_ref().unwrap())
            .output();
        if !probe.is_ok_and(|probe| probe.status.success()) {
            // Written directly, because the harness hides what a passing test prints.
            let note = format!("{} skipped: no private mounts here\n", test_name());
            return std::io::stderr().write_all(note.as_bytes()).unwrap();
        }
        Child::spawn_after(&site, &UNSHARE, &mount).finish();
    }
}

#[test]
fn a_full_file_system_makes_the_pool_full() {
    match child::inherited() {
        Some(site) => assert!(exhaust(&site) > 10),
        None => [64, 68, 200, 1024, 2052, 5000]
            .into_iter()
            .for_each(on_small_file_system),
    }
}

/// Takes all the space that is left, until the returned file is emptied.
fn ballast(site: &Site) -> File {
    let mut file = File::create(site.beside("ballast")).unwrap();
    while file.write_all(&[1; 4096]).is_ok() {}
    file
}

#[test]
fn writing_resumes_once_the_file_system_has_room() {
    let Some(site) = child::inherited() else {
        return on_small_file_system(4096);
    };
    let taken = ballast(&site);
    assert_fails!(site.options().create(&site.path), Full);
    taken.set_len(0).unwrap();

    let pool = site.open();
    let map = site.map::<u64, [u8]>(&pool, "map");
    let taken = ballast(&site);
    let count = fill(|key| map.insert(&key, &[1; 700]));
    assert_fails!(pool.backup(site.beside("copy")), Full);
    assert!(!site.beside("copy").exists());
    taken.set_len(0).unwrap();
    assert!(fill(|number| map.insert(&(count + number), &[1; 700])) > 1000);
    pool.check().unwrap();
}

#[test]
fn a_sparse_copy_on_a_full_file_system_raises_no_signal() {
    let Some(site) = child::inherited() else {
        return on_small_file_system(4096);
    };
    let pool = site
        .options()
        .initial_size(1 << 20)
        .create(&site.path)
        .unwrap();
    site.map::<u64, [u8]>(&pool, "map")
        .insert(&0, &[0; 100_000])
        .unwrap();
    drop(pool);
    let image = site.bytes();
    fs::remove_file(&site.path).unwrap();
    let sparse = File::create(&site.path).unwrap();
    sparse.set_len(image.len() as u64).unwrap();
    for (page, at) in image.chunks(4096).zip((0..).step_by(4096)) {
        if page.iter().any(|&byte| byte != 0) {
            sparse.write_all_at(page, at).unwrap();
        }
    }
    let read = |pool: Pool| {
        let map = pool.open_map::<u64, [u8]>("map").unwrap();
        assert!(map.get(&0).unwrap() == Some(vec![0; 100_000]));
        pool.check().unwrap();
    };

    let taken = ballast(&site);
    assert_fails!(site.options().open(&site.path), Full);
    // On tmpfs even reading a hole through a mapping needs a page.
    match site.options().read_only(true).open(&site.path) {
        Ok(pool) => read(pool),
        Err(error) => assert!(matches!(error, Error::Full { .. }), "{error:?}"),
    }
    taken.set_len(0).unwrap();
    read(site.open());
}
