//! What the explorer needs to know about a workload, and that for a user's own steps.

use std::fmt::Debug;
use std::marker::PhantomData;
use std::rc::Rc;

use fastrand::Rng;

use crate::pool::Pool;

pub(super) type Verdict<T = ()> = Result<T, Box<dyn std::error::Error>>;

/// What a step asks of the explorer itself.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Control {
    None,
    /// Everything before it is durable afterwards, even in a deferred pool.
    Sync,
    Reopen,
}

pub(super) trait Scenario {
    type Step: Clone + Debug;
    /// What the pool should hold.
    type State: Clone + Default;

    /// Runs a step, and returns the state after it.
    fn apply(&self, pool: &Pool, before: &Self::State, step: &Self::Step) -> Verdict<Self::State>;

    /// Fails unless the pool is in one of these consecutive states. Says which, if it can tell.
    fn judge(&self, pool: &Pool, allowed: &[Self::State]) -> Verdict<Option<usize>>;

    /// Whether `judge` works on a read-only pool.
    fn judges_without_writing(&self) -> bool {
        false
    }

    fn control(&self, _step: &Self::Step) -> Control {
        Control::None
    }

    /// About `count` steps to run after a crash in `interrupted`.
    fn sequel(
        &self,
        _state: &Self::State,
        _interrupted: Option<&Self::Step>,
        _count: usize,
        _rng: &mut Rng,
    ) -> Vec<Self::Step> {
        Vec::new()
    }
}

/// A user's steps. The state is the list of those that are done.
pub(super) struct Custom<S, A, V> {
    pub apply: A,
    pub verify: V,
    pub step: PhantomData<S>,
}

impl<S, A, V> Scenario for Custom<S, A, V>
where
    S: Clone + Debug,
    A: Fn(&Pool, &S) -> Verdict,
    V: Fn(&Pool, &[S], Option<&S>) -> Verdict,
{
    type Step = S;
    type State = Rc<[S]>;

    fn apply(&self, pool: &Pool, before: &Rc<[S]>, step: &S) -> Verdict<Rc<[S]>> {
        (self.apply)(pool, step)?;
        Ok(before.iter().chain([step]).cloned().collect())
    }

    fn judge(&self, pool: &Pool, allowed: &[Rc<[S]>]) -> Verdict<Option<usize>> {
        (self.verify)(
            pool,
            &allowed[0],
            allowed.get(1).and_then(|later| later.last()),
        )
        .map(|()| None)
    }
}
