//! Each wrong thing to open has its own error, and is left as it was.

use std::fs;
use std::io::ErrorKind;

use remanent::{Error, Pool};

use crate::support::*;

#[test]
fn a_foreign_file_is_refused_and_untouched() {
    for site in sites() {
        for content in [
            b"x".to_vec(),
            b"id,name\n1,a\n".repeat(20_000),
            vec![0; 1 << 17],
        ] {
            fs::write(&site.path, &content).unwrap();
            assert_fails!(site.options().open(&site.path), NotAPool);
            assert_fails!(site.options().open_or_create(&site.path), NotAPool);
            assert_fails!(site.options().read_only(true).open(&site.path), NotAPool);
            assert_fails!(site.options().create(&site.path), Io);
            assert!(site.bytes() == content);
        }
    }
}

/// Sets a word of the header's first line, and renews its CRC-32C as a later release would.
fn with_header_word(mut image: Vec<u8>, index: usize, word: u64) -> Vec<u8> {
    image[index * 8..][..8].copy_from_slice(&word.to_le_bytes());
    let crc = [0; 8].iter().chain(&image[..56]).fold(!0u32, |crc, &byte| {
        (0..8).fold(crc ^ u32::from(byte), |crc, _| {
            (crc >> 1) ^ ((crc & 1) * 0x82f6_3b78)
        })
    });
    image[56..64].copy_from_slice(&u64::from(crc).to_le_bytes());
    image
}

#[test]
fn a_newer_format_is_refused_and_untouched() {
    let (version, read_features, write_features) = (1, 2, 3);
    for site in sites() {
        drop(site.open());
        let intact = site.bytes();
        for index in [version, read_features, write_features] {
            let image = with_header_word(intact.clone(), index, 1 << 20);
            fs::write(&site.path, &image).unwrap();
            assert_fails!(
                site.options().open_or_create(&site.path),
                UnsupportedVersion
            );
            let reading = site.options().read_only(true).open(&site.path);
            if index == write_features {
                reading.unwrap().check().unwrap();
            } else {
                assert_fails!(reading, UnsupportedVersion);
            }
            assert!(site.bytes() == image);
        }
    }
}

#[test]
fn a_map_of_other_types_is_refused_and_untouched() {
    for site in sites() {
        site.map::<u64, str>(&site.open(), "map")
            .insert(&1, "one")
            .unwrap();
        let pool = site.durable().open(&site.path).unwrap();
        let image = site.bytes();
        assert_fails!(pool.map::<i64, str>("map"), TypeMismatch);
        assert_fails!(pool.map::<(u32, u32), str>("map"), TypeMismatch);
        assert_fails!(pool.open_map::<u64, [u8]>("map"), TypeMismatch);
        assert_fails!(pool.open_map::<u64, str>("other"), NotFound);
        for other in remanent::Engine::all()
            .into_iter()
            .filter(|other| *other != site.engine)
        {
            assert_fails!(pool.map_with::<u64, str>("map", other), TypeMismatch);
        }
        assert!(site.bytes() == image);
        assert_eq!(
            entries(&pool.map::<u64, str>("map").unwrap()),
            [(1, "one".into())]
        );
    }
}

#[test]
fn only_create_makes_a_file_and_only_overwrite_replaces_one() {
    let kind = |opened: remanent::Result<Pool>| match opened {
        Err(Error::Io { source, .. }) => source.kind(),
        other => panic!("expected Io, got {other:?}"),
    };
    for site in sites() {
        assert_eq!(kind(site.options().open(&site.path)), ErrorKind::NotFound);
        assert_eq!(
            kind(site.options().read_only(true).open_or_create(&site.path)),
            ErrorKind::NotFound
        );
        assert!(!site.path.exists());
        site.map::<u64, u64>(&site.open(), "map");
        assert_eq!(
            kind(site.options().create(&site.path)),
            ErrorKind::AlreadyExists
        );
        assert_eq!(site.open().indexes().len(), 1);
        assert_eq!(
            site.options()
                .overwrite(true)
                .create(&site.path)
                .unwrap()
                .indexes(),
            []
        );
    }
}

#[test]
fn a_read_only_pool_refuses_every_write() {
    for site in sites() {
        site.map::<u64, u64>(&site.open(), "map")
            .insert(&1, &2)
            .unwrap();
        site.map::<u64, u64>(&site.open(), "empty");
        let image = site.bytes();
        let pool = site.options().read_only(true).open(&site.path).unwrap();
        let map = site.map::<u64, u64>(&pool, "map");
        assert_fails!(map.insert(&3, &4), ReadOnly);
        assert_fails!(map.remove(&1), ReadOnly);
        assert_fails!(map.compare_and_swap(&1, Some(&2), None), ReadOnly);
        assert_fails!(map.clear(), ReadOnly);
        assert_fails!(
            site.map::<u64, u64>(&pool, "empty").bulk_load([(1, 1)]),
            ReadOnly
        );
        assert_fails!(pool.map::<u64, u64>("new"), ReadOnly);
        assert_fails!(pool.drop_index("map"), ReadOnly);
        let mut batch = pool.batch();
        assert_fails!(
            batch.insert(&map, &3, &4).and_then(|()| batch.commit()),
            ReadOnly
        );
        assert_eq!(entries(&map), [(1, 2)]);
        drop((map, pool));
        assert!(site.bytes() == image);
    }
}

#[test]
fn a_codec_that_refuses_a_stored_value_is_named_and_the_pool_is_not_blamed() {
    /// A later version of a type, which has forgotten its old encoding.
    struct Revised;
    impl remanent::Value for Revised {
        type Owned = ();
        const WIDTH: Option<usize> = None;

        fn type_name() -> String {
            str::type_name()
        }
        fn encode(&self) -> impl AsRef<[u8]> {
            []
        }
        fn decode(_: &[u8]) -> Option<()> {
            None
        }
    }
    impl remanent::Key for Revised {}

    let site = sites().next().unwrap();
    let pool = site.open();
    site.map::<str, str>(&pool, "map")
        .insert("", "old")
        .unwrap();
    let values = pool.map::<str, Revised>("map").unwrap();
    let keys = pool.map::<Revised, str>("map").unwrap();
    for (error, part) in [
        (values.get("").unwrap_err(), "value"),
        (values.get_many([""]).unwrap_err(), "value"),
        (values.last().unwrap_err(), "value"),
        (keys.first().unwrap_err(), "key"),
    ] {
        assert!(matches!(error, Error::Undecodable { what, .. } if what == part));
        assert!(error.to_string().contains("the type str cannot decode"));
    }
}
