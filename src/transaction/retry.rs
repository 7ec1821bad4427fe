//! Running a transaction until it commits.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Transaction;
use crate::error::Error;
use crate::heap::Heap;

/// So many attempts hold up nobody.
const FREE_ATTEMPTS: u32 = 3;
/// Each further one has a [turn](crate::versions), twice as long as the last.
const TURNS: u32 = 7;
/// The first lasts this long, or eight times as long as a free attempt has taken.
const FIRST_TURN: Duration = Duration::from_millis(50);

struct TurnGuard<'a>(&'a Heap);

impl Drop for TurnGuard<'_> {
    fn drop(&mut self) {
        if self.0.is_owned() {
            self.0.versions().turn.end();
        }
    }
}

pub(crate) fn transact<T, E: From<Error>>(
    heap: &Arc<Heap>,
    mut work: impl FnMut(&mut Transaction) -> Result<T, E>,
) -> Result<T, E> {
    let (mut attempts, mut turn_length) = (0, FIRST_TURN);
    loop {
        let mut turn = None;
        if attempts >= FREE_ATTEMPTS {
            heap.ensure_owned()?;
            let length = turn_length.saturating_mul(1 << (attempts - FREE_ATTEMPTS));
            turn = (heap.versions().turn.take(length, || heap.pause_writers()))
                .then(|| TurnGuard(heap));
        }
        // Most transactions need no second attempt, and are spared the clock.
        let start = (1..FREE_ATTEMPTS).contains(&attempts).then(Instant::now);
        attempts += 1;
        let may_repeat = attempts < FREE_ATTEMPTS + TURNS;
        let mut transaction = Transaction::new(heap.clone())?;
        match work(&mut transaction) {
            Ok(outcome) => match transaction.commit() {
                Err(Error::Conflict { .. } | Error::SnapshotTooOld { .. }) if may_repeat => {}
                committed => return Ok(committed.map(|()| outcome)?),
            },
            Err(_) if may_repeat && transaction.reader.view.is_too_old() => {}
            Err(error) => return Err(error),
        }
        drop(turn);
        turn_length = turn_length.max(start.map_or(Duration::ZERO, |start| 8 * start.elapsed()));
    }
}
