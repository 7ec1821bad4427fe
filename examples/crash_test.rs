//! Crash-tests a job queue: first a version that can lose a job, then the fix.
//!
//! Run it with `cargo run --release --example crash_test`.

use std::error::Error;

use remanent::Pool;
use remanent::crash::CrashTest;

type Outcome = Result<(), Box<dyn Error>>;

#[derive(Clone, Debug, PartialEq)]
enum Step {
    Submit(u64),
    FinishOldest,
}

fn apply(pool: &Pool, step: &Step, atomically: bool) -> Outcome {
    let (waiting, finished) = (
        pool.map::<u64, ()>("waiting")?,
        pool.map::<u64, ()>("finished")?,
    );
    match (step, waiting.first()?) {
        (Step::Submit(job), _) => waiting.insert(job, &())?,
        (Step::FinishOldest, None) => {}
        (Step::FinishOldest, Some((job, ()))) if atomically => {
            let mut batch = pool.batch();
            batch.remove(&waiting, &job)?;
            batch.insert(&finished, &job, &())?;
            batch.commit()?;
        }
        (Step::FinishOldest, Some((job, ()))) => {
            waiting.remove(&job)?;
            finished.insert(&job, &())?;
        }
    }
    Ok(())
}

/// Every job whose submission returned is either waiting or finished.
fn verify(pool: &Pool, done: &[Step], _unfinished: Option<&Step>) -> Outcome {
    let (waiting, finished) = (
        pool.map::<u64, ()>("waiting")?,
        pool.map::<u64, ()>("finished")?,
    );
    for step in done {
        if let Step::Submit(job) = step
            && waiting.contains_key(job)? == finished.contains_key(job)?
        {
            return Err(format!("job {job} is lost or doubled").into());
        }
    }
    Ok(())
}

fn main() -> Outcome {
    let steps: Vec<_> = (1..=5)
        .map(Step::Submit)
        .chain([Step::FinishOldest, Step::FinishOldest])
        .collect();
    match CrashTest::new().run_steps(&steps, |pool, step| apply(pool, step, false), verify) {
        Err(failure) => println!("With two writes:\n{failure}\n"),
        Ok(_) => return Err("the lost job went unnoticed".into()),
    }
    let report =
        CrashTest::new().run_steps(&steps, |pool, step| apply(pool, step, true), verify)?;
    println!("With a batch:\n{report}");
    Ok(())
}
