//! A model of the processor's last cache: 16 ways, least recently used, write-allocate and write-back.
//!
//! It sees the pool's lines alone and ignores flushes, so it says what would reach the medium if
//! nothing had to be durable. It holds no data.

use crate::offset::{LINE_BYTES, Offset};
use crate::sync::Mutex;

const WAYS: usize = 16;
const DIRTY: u64 = 1;

/// The lines of a set, the most recently used first. Each is its number plus 1, shifted over
/// [`DIRTY`], or 0 for an empty way.
type Set = [u64; WAYS];

pub(crate) struct CacheModel {
    sets: Box<[Mutex<Set>]>,
}

/// What a store did to the cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct CacheAccess {
    pub missed: bool,
    /// Whether it made a clean line dirty, which is then sure to be written back once.
    pub dirtied: bool,
}

impl CacheModel {
    pub const SET_BYTES: u64 = WAYS as u64 * LINE_BYTES;
    pub const MAX_BYTES: u64 = 1 << 30;

    /// `None` if `bytes` are too few for a set.
    pub fn new(bytes: u64) -> Option<Self> {
        let sets = bytes.min(Self::MAX_BYTES) / Self::SET_BYTES;
        (sets != 0).then(|| Self {
            sets: (0..sets).map(|_| Mutex::default()).collect(),
        })
    }

    /// Reads so many lines from that of `at` on, and says how many missed.
    pub fn load(&self, at: Offset, lines: u64) -> u64 {
        let first = at.0 / LINE_BYTES;
        let missed = (first..first + lines).filter(|&line| self.access(line, 0).missed);
        missed.count() as u64
    }

    pub fn store(&self, at: Offset) -> CacheAccess {
        self.access(at.0 / LINE_BYTES, DIRTY)
    }

    fn access(&self, line: u64, dirty: u64) -> CacheAccess {
        let mut set = self.sets[(line % self.sets.len() as u64) as usize].lock();
        let tag = (line + 1) << 1;
        let way = set.iter().position(|held| held & !DIRTY == tag);
        let before = way.map_or(tag, |way| set[way]);
        set.copy_within(..way.unwrap_or(WAYS - 1), 1);
        set[0] = before | dirty;
        CacheAccess {
            missed: way.is_none(),
            dirtied: set[0] != before,
        }
    }
}

#[cfg(all(test, not(shuttle)))]
mod tests {
    use super::*;

    #[test]
    fn a_set_evicts_its_least_recently_used_line() {
        let cache = CacheModel::new(2 * CacheModel::SET_BYTES).unwrap();
        let line = |number: u64| Offset(number * LINE_BYTES);
        assert_eq!((cache.load(line(0), 32), cache.load(line(0), 32)), (32, 0));
        assert_eq!((cache.load(line(0), 1), cache.load(line(32), 1)), (0, 1));
        // Line 2 has gone, and not line 0 or one of the other set.
        assert_eq!((cache.load(line(0), 2), cache.load(line(2), 1)), (0, 1));
    }

    #[test]
    fn a_line_is_dirtied_once_for_each_stay() {
        let cache = CacheModel::new(CacheModel::SET_BYTES).unwrap();
        let store = || {
            let access = cache.store(Offset(8));
            (access.missed, access.dirtied)
        };
        assert_eq!([store(), store()], [(true, true), (false, false)]);
        cache.load(Offset(0), 16);
        assert_eq!(store(), (false, false));
        cache.load(Offset(LINE_BYTES), 17);
        cache.load(Offset(0), 1);
        assert_eq!(store(), (false, true));
    }
}
