//! Views, in a test binary of their own because their budget belongs to the process.

use std::sync::atomic::Ordering::Relaxed;

use remanent_sys::view::{self, Refusal, View};
use remanent_sys::{Mapping, Sharing, file};

#[test]
fn a_view_reorders_pages_within_the_budget() {
    let backing = tempfile::tempfile().unwrap();
    file::allocate(&backing, 0..8 * 4096).unwrap();
    let whole = Mapping::file(&backing, 8 * 4096, 0, Sharing::Shared).unwrap();
    whole.expose(8 * 4096).unwrap();
    let offsets = [5, 6, 7, 0, 3].map(|page| page * 4096);
    let open = |offsets: &[u64]| View::new(&backing, offsets, Sharing::Shared);

    view::set_budget(9);
    let view = open(&offsets).unwrap();
    assert_eq!(view.mappings(), 3 + 2);
    for (index, offset) in offsets.into_iter().enumerate() {
        whole.words(offset + 8, 1).unwrap()[0].store(offset + 1, Relaxed);
        let page = view.page(index).unwrap();
        assert_eq!(page[1].load(Relaxed), offset + 1);
        assert_eq!(
            page.as_ptr().addr(),
            view.page(0).unwrap().as_ptr().addr() + 4096 * index
        );
    }
    assert!(view.page(5).is_none() && view.page(usize::MAX).is_none());
    assert!(matches!(
        open(&offsets),
        Err(Refusal::Budget {
            needed: 5,
            budget: 9
        })
    ));
    drop(view);
    for bad in [&[][..], &[1], &[u64::MAX - 4095]] {
        assert!(matches!(open(bad), Err(Refusal::Os(_))));
    }
    assert_eq!(
        View::new(&backing, &offsets, Sharing::Private)
            .unwrap()
            .page(0)
            .unwrap()[1]
            .load(Relaxed),
        offsets[0] + 1
    );
    open(&offsets).unwrap();
}
