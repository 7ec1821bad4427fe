//! Where growing mappings go, so that each has unused addresses behind it.
//!
//! Those addresses are not reserved, and so count against no limit of the process. They stay unused
//! because they lie far from where the kernel places mappings, and because this module spreads its
//! own out: while they are few each gets all that it could want, and later ones halve the widest gap.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// Of 47 bits of addresses, those above the sanitizers' tables and below programs and their heaps.
const START: usize = 0x1100_0000_0000;
const END: usize = 0x5000_0000_0000;
/// The alignment of every place. The largest page of a DAX file has this size.
const UNIT: usize = 1 << 30;
/// A mapping's gap is never cut to less than this many times its length.
const ASSURED_GROWTH: usize = 4;

/// The length of a mapping, and the most that it will ask for.
#[derive(Clone, Copy, Default)]
struct Tenant {
    bytes: usize,
    most: usize,
}

type Tenants = BTreeMap<usize, Tenant>;

static TENANTS: Mutex<Tenants> = Mutex::new(BTreeMap::new());

thread_local! {
    static HELD: Cell<Option<MutexGuard<'static, Tenants>>> = const { Cell::new(None) };
}

fn tenants() -> MutexGuard<'static, Tenants> {
    TENANTS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Keeps other threads out during a fork, or the child could inherit a lock that nobody releases.
pub(crate) fn hold() {
    let _ = HELD.try_with(|held| held.set(Some(tenants())));
}

pub(crate) fn release() {
    let _ = HELD.try_with(Cell::take);
}

/// The bytes that a growing mapping takes at once. Valgrind lengthens no mapping at these addresses.
pub(crate) fn head_start() -> u64 {
    let preloaded = std::env::var("LD_PRELOAD").unwrap_or_default();
    match preloaded.contains("vgpreload") {
        true => 4 << 30,
        false => 0,
    }
}

/// An address that is set aside for one mapping until this is dropped.
#[derive(Debug)]
pub(crate) struct Lot {
    pub start: usize,
    /// How far it was from the next one when it was given out.
    pub room: usize,
}

impl Lot {
    /// A place for `bytes` bytes that may grow to `most`.
    pub fn take(bytes: usize, most: usize) -> Option<Self> {
        crate::fork::watch();
        let mut tenants = tenants();
        if tenants.is_empty() {
            // So that addresses are no easier to guess than the kernel's.
            let end = END - RandomState::new().hash_one(()) as usize % 2048 * UNIT;
            tenants.extend([START, end].map(|edge| (edge, Tenant::default())));
        }
        let lot = widest(&tenants, most.checked_next_multiple_of(UNIT)?)?;
        (lot.1 >= bytes).then(|| {
            tenants.insert(lot.0, Tenant { bytes, most });
            Self {
                start: lot.0,
                room: lot.1,
            }
        })
    }

    pub fn note_length(&self, bytes: usize) {
        if let Some(tenant) = tenants().get_mut(&self.start) {
            tenant.bytes = bytes;
        }
    }

    /// Gives the place up for good, since somebody else has a mapping in it.
    pub fn abandon(self) {
        self.note_length(self.room);
        std::mem::forget(self);
    }
}

impl Drop for Lot {
    fn drop(&mut self) {
        tenants().remove(&self.start);
    }
}

/// The start and length of the most room, up to `wanted`, that the far end of some gap can spare.
fn widest(tenants: &Tenants, wanted: usize) -> Option<(usize, usize)> {
    let gaps = tenants.iter().zip(tenants.keys().skip(1));
    let offers = gaps.map(|((start, tenant), end)| {
        let beyond = |kept: usize| (end - start).saturating_sub(kept.max(1));
        let assured = tenant.most.min(tenant.bytes.saturating_mul(ASSURED_GROWTH));
        let room = (beyond(tenant.most).max(beyond(assured) / 2) / UNIT * UNIT).min(wanted);
        (end - room, room)
    });
    offers.max_by_key(|&(_, room)| room).filter(|it| it.1 != 0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn few_mappings_get_all_they_want_and_many_share_the_rest() {
        const MOST: usize = 4 << 40;
        let mut tenants = Tenants::from([START, END].map(|edge| (edge, Tenant::default())));
        let add = |tenants: &mut Tenants, bytes| {
            let (start, room) = widest(tenants, MOST).unwrap();
            assert!(
                tenants
                    .insert(start, Tenant { bytes, most: MOST })
                    .is_none()
            );
            (start, room)
        };
        let (large, _) = add(&mut tenants, 100 << 30);
        assert!((0..10).all(|_| add(&mut tenants, 1 << 16).1 == MOST));
        assert!((0..4000).all(|_| add(&mut tenants, 1 << 16).1 >= 4 << 30));
        assert!(*tenants.range(large + 1..).next().unwrap().0 >= large + (400 << 30));
    }
}
