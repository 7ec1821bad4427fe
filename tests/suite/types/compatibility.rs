//! Owned and borrowed strings, a program's own types as parts, and what the compiler infers.

use remanent::adaptive::AdaptiveOptions;
use remanent::{FixedWidth, Key, Value};

use super::bytes;
use crate::support::{EMULATED, Site, assert_fails, entries};

fn site() -> Site {
    Site::new(Default::default(), EMULATED)
}

/// Claims two bytes, whatever it holds.
#[derive(Debug, PartialEq)]
struct Code(Vec<u8>);

impl Value for Code {
    type Owned = Self;
    const WIDTH: Option<usize> = Some(2);

    fn type_name() -> String {
        "Code".into()
    }

    fn encode(&self) -> impl AsRef<[u8]> {
        &self.0
    }

    fn decode(bytes: &[u8]) -> Option<Self> {
        Some(Self(bytes.into()))
    }
}

impl Key for Code {}
impl FixedWidth for Code {}

#[test]
fn owned_and_borrowed_strings_open_the_same_map() {
    let site = site();
    let pool = site.open();
    let owned = pool.map::<String, Vec<u8>>("map").unwrap();
    let [a, ab, b] = ["a", "ab", "b"].map(String::from);
    for key in [&a, &ab, &b] {
        owned.insert(key, &key.clone().into_bytes()).unwrap();
    }
    assert_eq!(owned.prefix(&a).count(), 2);
    assert_eq!(owned.range(&ab..&b).count(), 1);
    assert_eq!(owned.get_with(&ab, Vec::len).unwrap(), Some(2));
    let borrowed = pool.map::<str, [u8]>("map").unwrap();
    assert_eq!(entries(&borrowed), entries(&owned));
    assert_eq!(borrowed.range("a".."b").count(), 2);
    assert_eq!(borrowed.range(ab..).count(), 2);
    assert_fails!(pool.map::<Vec<u8>, Vec<u8>>("map"), TypeMismatch);
}

#[test]
fn a_programs_own_type_can_be_a_part() {
    fn pair<A: FixedWidth + Key>(first: A) -> impl FixedWidth + Key {
        (first, 1_u32)
    }
    assert_eq!(bytes(&pair(Code(vec![0, 1]))), [0, 1, 0, 0, 0, 1]);

    let site = site();
    let map = site.map::<(Code, String), Option<Code>>(&site.open(), "map");
    let entry = ((Code(vec![0, 1]), "a".into()), Some(Code(vec![2, 3])));
    map.insert(&entry.0, &entry.1).unwrap();
    assert_fails!(
        map.insert(&(Code(vec![0]), "bc".into()), &None),
        InvalidInput
    );
    assert_eq!(entries(&map), [entry]);
}

#[test]
fn literals_still_say_which_type_is_meant() {
    let site = site();
    let pool = site.open();
    pool.create_adaptive("a", AdaptiveOptions::default(), [("key", 1)])
        .unwrap();
    assert_eq!(pool.indexes()[0].key_type, "str");

    let pairs = pool.map::<(u32, i64), u64>("pairs").unwrap();
    pairs.insert(&(1, -2), &3).unwrap();
    assert_eq!(pairs.range((1, -5)..(1, 0)).count(), 1);
    let blobs = pool.map::<[u8], [u8]>("blobs").unwrap();
    blobs.insert(b"ab", &[1, 2]).unwrap();
    assert_eq!(blobs.range(b"a"..b"b").count(), 1);
    assert_eq!(blobs.range([97]..[98]).count(), 1);
}

#[test]
fn a_whole_array_is_a_prefix_of_itself_alone() {
    let site = site();
    let map = site.map::<[u8; 2], ()>(&site.open(), "map");
    map.bulk_load([([1, 254], ()), ([1, 255], ()), ([2, 0], ())])
        .unwrap();
    let found: Vec<_> = map.prefix(&[1, 255]).map(Result::unwrap).collect();
    assert_eq!(found, [([1, 255], ())]);
}
