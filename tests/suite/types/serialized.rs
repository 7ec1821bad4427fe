//! `Serde<T>`.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

use remanent::{Serde, Value};
use serde::{Deserialize, Serialize};

use super::bytes;
use crate::support::{EMULATED, Site, assert_fails, entries};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct File {
    size: u64,
    /// Serializing fails unless it is UTF-8.
    path: PathBuf,
    /// Without it, the bytes end too soon to be read.
    #[serde(skip_serializing_if = "Option::is_none")]
    owner: Option<u8>,
}

fn file(path: &[u8], owner: Option<u8>) -> Serde<File> {
    let path = OsString::from_vec(path.into()).into();
    Serde(File {
        size: 300,
        path,
        owner,
    })
}

#[test]
fn a_value_is_compact_and_outlives_the_name_of_its_type() {
    type Renamed = Serde<(u64, String, Option<u8>)>;
    let (site, value) = (Site::new(Default::default(), EMULATED), file(b"a", Some(7)));
    assert_eq!(Serde::<File>::type_name(), "Serde<postcard>");
    assert_eq!(bytes(&value), b"\xac\x02\x01a\x01\x07");
    site.map::<u8, Serde<File>>(&site.open(), "files")
        .insert(&1, &value)
        .unwrap();

    let pool = site.open();
    assert_eq!(
        entries(&site.map::<u8, Serde<File>>(&pool, "files")),
        [(1, value)]
    );
    let renamed = site.map::<u8, Renamed>(&pool, "files").get(&1).unwrap();
    assert_eq!(renamed, Some(Serde((300, "a".into(), Some(7)))));
    assert_fails!(
        site.map::<u8, Serde<u64>>(&pool, "files").get(&1),
        Undecodable
    );
}

#[test]
fn every_write_refuses_a_value_that_could_not_be_read_back() {
    let site = Site::new(Default::default(), EMULATED);
    let pool = site.open();
    let map = site.map::<u8, Serde<File>>(&pool, "files");
    let nested = site.map::<u8, (Option<Serde<File>>, u8)>(&pool, "nested");
    let (mut batch, mut txn) = (pool.batch(), pool.transaction().unwrap());
    for (bad, cause) in [
        (file(b"\xff", Some(7)), "cannot serialize"),
        (file(b"a", None), "could not read"),
    ] {
        let message = map.insert(&1, &bad).unwrap_err().to_string();
        assert!(
            message.contains("\"files\"") && message.contains(cause),
            "{message}"
        );
        assert_fails!(map.compare_and_swap(&1, None, Some(&bad)), InvalidInput);
        assert_fails!(map.bulk_load([(1, &bad)]), InvalidInput);
        assert_fails!(batch.insert(&map, &1, &bad), InvalidInput);
        assert_fails!(txn.insert(&map, &1, &bad), InvalidInput);
        assert_fails!(nested.insert(&1, &(Some(bad), 1)), InvalidInput);
    }
    batch.commit().unwrap();
    txn.commit().unwrap();
    assert!(map.is_empty() && nested.is_empty());
}
