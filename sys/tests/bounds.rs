//! No argument of a safe call reaches memory outside a mapping.

use std::sync::atomic::Ordering;

use remanent_sys::{Mapping, Sharing, file};

const HUGE: [u64; 5] = [u64::MAX, u64::MAX - 7, 1 << 63, 1 << 61, (1 << 61) + 1];

#[test]
fn words_outside_the_exposed_prefix_are_refused() {
    let mapping = Mapping::anonymous(8192).unwrap();
    assert!(mapping.words(0, 1).is_none());
    mapping.expose(4096).unwrap();
    assert_eq!(
        mapping.words(4088, 1).unwrap()[0].load(Ordering::Relaxed),
        0
    );
    assert!(mapping.words(4088, 2).is_none());
    assert!(mapping.words(4, 1).is_none());
    for huge in HUGE {
        assert!(mapping.words(huge, 1).is_none());
        assert!(mapping.words(8, huge as usize).is_none());
        assert!(mapping.words(huge, huge as usize).is_none());
        mapping.prefetch(huge);
    }
}

#[test]
fn overflowing_sizes_and_ranges_are_refused() {
    let mapping = Mapping::anonymous(8192).unwrap();
    let backing = tempfile::tempfile().unwrap();
    for huge in HUGE {
        assert!(mapping.expose(huge).is_err());
        assert!(Mapping::anonymous(huge).is_err());
        assert!(Mapping::file(&backing, huge, 0, Sharing::Shared).is_err());
        assert!(Mapping::file(&backing, 4096, huge, Sharing::Shared).is_err());
        assert!(file::allocate(&backing, huge - 1..huge).is_err());
        for range in [0..huge, huge..0, huge..huge] {
            assert!(mapping.discard(range.clone()).is_err());
            assert!(mapping.collapse(range.clone()).is_err());
            assert!(mapping.prefer_huge_pages(range).is_err());
        }
    }
    assert_eq!(mapping.exposed(), 0);
}

#[test]
fn growth_moves_nothing_and_private_stores_stay_private() {
    let backing = tempfile::tempfile().unwrap();
    let shared = Mapping::file(&backing, 1 << 30, 0, Sharing::Shared).unwrap();
    let private = Mapping::file(&backing, 1 << 30, 0, Sharing::Private).unwrap();
    file::allocate(&backing, 0..4096).unwrap();
    shared.expose(4096).unwrap();
    private.expose(4096).unwrap();
    let (word, copy) = (
        &shared.words(8, 1).unwrap()[0],
        &private.words(8, 1).unwrap()[0],
    );
    word.store(7, Ordering::Relaxed);
    copy.store(9, Ordering::Relaxed);

    file::allocate(&backing, 4096..1 << 20).unwrap();
    shared.expose(1 << 20).unwrap();
    assert!(std::ptr::eq(word, &shared.words(8, 1).unwrap()[0]));
    assert_eq!(word.load(Ordering::Relaxed), 7);
    private.discard(0..4096).unwrap();
    assert_eq!(copy.load(Ordering::Relaxed), 7);
}
