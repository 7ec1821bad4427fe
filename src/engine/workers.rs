//! Work shared among threads that live only as long as it takes.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::{iter, panic, thread};

/// How many items a thread takes at a time.
const SHARE: usize = 128;
/// Fewer items than this are done before a thread has started.
const WORTH_A_THREAD: usize = 8 * SHARE;

/// So many items give every core enough to do.
pub(super) fn round() -> usize {
    WORTH_A_THREAD * (*THREADS).max(4)
}

static THREADS: LazyLock<usize> =
    LazyLock::new(|| thread::available_parallelism().map_or(1, usize::from));

/// The results of `work` on consecutive ranges that cover `0..count`, in order. The calling thread
/// joins in once it has run `first`.
pub(super) fn share<T: Send>(
    count: usize,
    first: impl FnOnce(),
    work: impl Fn(std::ops::Range<usize>) -> T + Sync,
) -> Vec<T> {
    let next = AtomicUsize::new(0);
    let take = || {
        let starts = iter::repeat_with(|| next.fetch_add(SHARE, Relaxed));
        let done = starts.take_while(|&start| start < count);
        Vec::from_iter(done.map(|start| (start, work(start..count.min(start + SHARE)))))
    };
    let mut results = thread::scope(|scope| {
        let wanted = match count / WORTH_A_THREAD {
            0 => 0,
            worthwhile => worthwhile.min(*THREADS - 1),
        };
        // A thread that cannot be had leaves its share to the others.
        let spawn = |_| thread::Builder::new().spawn_scoped(scope, take).ok();
        let others = Vec::from_iter((0..wanted).filter_map(spawn));
        first();
        let mut results = take();
        for other in others {
            results.extend(other.join().unwrap_or_else(|it| panic::resume_unwind(it)));
        }
        results
    });
    results.sort_unstable_by_key(|(start, _)| *start);
    results.into_iter().map(|(_, result)| result).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_item_is_done_once_and_reported_in_order() {
        for count in [0, 1, SHARE, 40 * WORTH_A_THREAD + 1] {
            let mut ran = false;
            assert!(
                share(count, || ran = true, |it| it)
                    .into_iter()
                    .flatten()
                    .eq(0..count)
            );
            assert!(ran);
        }
    }
}
