//! A pool in a file that can be neither extended nor truncated. A sealed memfd is one.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;

use remanent::{Error, Latency, Medium, Pool};
use remanent_sys::file::path_of;
use rustix::fs::{MemfdFlags, SealFlags, fcntl_add_seals, memfd_create};

const MEDIA: [Medium; 2] = [Medium::File, Medium::Emulated(Latency::NONE)];
/// No multiple of the unit that pools grow by.
const LEN: usize = (3 << 20) + 5000;

fn sealed(content: &[u8]) -> File {
    let file = File::from(memfd_create("pool", MemfdFlags::ALLOW_SEALING).unwrap());
    file.write_all_at(content, 0).unwrap();
    fcntl_add_seals(&file, SealFlags::GROW | SealFlags::SHRINK).unwrap();
    file
}

#[test]
fn a_pool_fills_the_file_and_recovers_in_it() {
    for medium in MEDIA {
        let (file, options) = (sealed(&vec![0; LEN]), Pool::options().medium(medium));
        let pool = options.clone().open_or_create(path_of(&file)).unwrap();
        let map = pool.map::<u64, [u8]>("map").unwrap();
        let refusal = |key| Some((key, map.insert(&key, &[key as u8; 1000]).err()?));
        let (count, error) = (0..).find_map(refusal).unwrap();
        assert!(matches!(error, Error::Full { .. }), "{error:?}");
        assert!(error.to_string().contains(&format!("its {LEN} bytes")));
        assert_eq!(pool.info().size_bytes, 3 << 20);
        assert!(map.remove(&0).unwrap());

        let crashed = sealed(&fs::read(path_of(&file)).unwrap());
        drop(map);
        pool.close().unwrap();
        for (file, recovered) in [(file, false), (crashed, true)] {
            let pool = options.clone().open(path_of(&file)).unwrap();
            assert_eq!(pool.info().recovered, recovered);
            let map = pool.open_map::<u64, [u8]>("map").unwrap();
            let expected = (1..count).map(|key| (key, vec![key as u8; 1000]));
            assert!(map.iter().map(Result::unwrap).eq(expected));
            map.insert(&0, &[]).unwrap();
            pool.check().unwrap();
        }
    }
}

#[test]
fn other_content_is_replaced_only_on_request() {
    for medium in MEDIA {
        let mut content = vec![0; LEN];
        content[5000..].fill(0xa5);
        let (file, options) = (sealed(&content), Pool::options().medium(medium));
        assert!(options.clone().create(path_of(&file)).is_err());
        assert!(options.clone().open_or_create(path_of(&file)).is_err());
        assert!(fs::read(path_of(&file)).unwrap() == content);
        for _ in 0..2 {
            let pool = (options.clone().overwrite(true).create(path_of(&file))).unwrap();
            let map = pool.map::<u64, u64>("map").unwrap();
            assert!(map.is_empty());
            (0..9000).for_each(|key| map.insert(&key, &key).unwrap());
            pool.check().unwrap();
        }
    }
}
