//! Power losses while a packed copy takes a pool's place, and after.
//!
//! Both files are simulated disks. A rename is atomic, and may become durable at any time until the
//! directory is synced, whatever has become of the file's content.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use super::{blank, open, power_losses};
use crate::Pool;
use crate::crash::Hardware::Disk;
use crate::crash::device::Device;
use crate::heap::OpenConfig;
use crate::pool::backup::{Replacement, copy_to};
use crate::storage::Storage;

type Model = BTreeMap<u64, Vec<u8>>;

/// A directory with a pool and its copy, which loses power after each step.
struct Directory {
    old: Arc<Device>,
    copy: Arc<Device>,
    /// The pool's own syncs are `fdatasync`, which leaves out the owner and the mode.
    is_identity_durable: bool,
    is_renamed: bool,
    is_rename_durable: bool,
    acknowledged: Model,
}

impl Directory {
    /// Checks every file that the pool's name can lead to after a power loss now.
    fn lose_power(&self, when: &str) {
        if !self.is_rename_durable {
            for image in power_losses(&self.old, Disk, 8) {
                self.assert_whole(&image, &format!("the old file, {when}"));
            }
        }
        if self.is_renamed {
            for image in power_losses(&self.copy, Disk, 8) {
                self.assert_whole(&image, &format!("the copy, {when}"));
            }
            assert!(
                self.is_identity_durable,
                "the copy may lack its owner and mode, {when}"
            );
        }
    }

    fn assert_whole(&self, image: &Arc<Device>, what: &str) {
        let read = || {
            let pool = open(image, OpenConfig::default())?;
            pool.check()?;
            pool.open_map::<u64, [u8]>("map")?
                .iter()
                .collect::<crate::Result<Model>>()
        };
        let found = read().unwrap_or_else(|error| panic!("{what}: {error}"));
        assert!(
            found == self.acknowledged,
            "{what}: not what was acknowledged"
        );
    }
}

impl Replacement for &mut Directory {
    fn sync_file(&mut self) -> io::Result<()> {
        self.copy.sync()?;
        self.is_identity_durable = true;
        self.lose_power("after the copy's sync");
        Ok(())
    }

    fn rename(&mut self) -> io::Result<()> {
        self.is_renamed = true;
        self.lose_power("after the rename");
        Ok(())
    }

    fn sync_name(&mut self) -> io::Result<()> {
        self.is_rename_durable = self.is_renamed;
        self.lose_power("after the directory's sync");
        Ok(())
    }
}

/// Leaves the pool mostly free space, and gives its content.
fn thin(pool: &Pool) -> Model {
    let mut model = Model::from_iter((0..1_000).map(|key| (key, vec![key as u8; 1_000])));
    let map = pool.map::<u64, [u8]>("map").unwrap();
    map.bulk_load(model.clone()).unwrap();
    map.remove_range(..700).unwrap();
    model.split_off(&700)
}

/// A directory in which the copy has been written, and the pool that it was made from.
fn copied() -> (Directory, Pool) {
    let old = blank(Disk);
    let acknowledged = thin(&open(&old, OpenConfig::default()).unwrap());
    let directory = Directory {
        old,
        copy: blank(Disk),
        is_identity_durable: false,
        is_renamed: false,
        is_rename_durable: false,
        acknowledged,
    };

    let source = open(&directory.old, OpenConfig::default()).unwrap();
    copy_to(&source.registry, directory.copy.clone()).unwrap();
    (directory, source)
}

#[test]
fn opening_for_writing_syncs_the_name_that_a_killed_compaction_left() {
    let (mut directory, source) = copied();
    (&mut directory).sync_file().unwrap();
    (&mut directory).rename().unwrap();
    drop(source);
    directory.copy.state().is_name_synced = false;

    let pool = open(&directory.copy, OpenConfig::default()).unwrap();
    let map = pool.open_map::<u64, [u8]>("map").unwrap();
    map.insert(&0, b"later").unwrap();
    directory.acknowledged.insert(0, b"later".into());
    directory.is_rename_durable = directory.copy.state().is_name_synced;
    directory.lose_power("after the first write");
}

#[test]
fn a_power_loss_at_any_step_of_a_compaction_or_after_it_loses_nothing() {
    let (mut directory, source) = copied();
    directory.lose_power("after the copying");
    (&mut directory).replace().unwrap();
    drop(source);
    assert!(directory.is_renamed);
    assert!(directory.copy.len().unwrap() < directory.old.len().unwrap() / 2);

    // From here on the old file is out of date, so the name must not go back to it.
    let pool = open(&directory.copy, OpenConfig::default()).unwrap();
    let map = pool.open_map::<u64, [u8]>("map").unwrap();
    for key in [0, 700, 2_000] {
        map.insert(&key, b"later").unwrap();
        directory.acknowledged.insert(key, b"later".into());
        directory.lose_power("after a later write");
    }
}
