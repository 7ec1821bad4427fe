//! A bank: three tellers move money between accounts while an auditor adds it up.
//!
//! Run it with `cargo run --release --example bank`.

use std::thread;

use remanent::{Map, Pool, Readable};

const ACCOUNTS: u32 = 100;
const OPENING_BALANCE: u64 = 1000;
const TRANSFERS: u32 = 2000;

#[derive(Debug, thiserror::Error)]
enum BankError {
    #[error("account {0} has too little")]
    Overdrawn(u32),
    #[error(transparent)]
    Store(#[from] remanent::Error),
}

struct Bank {
    pool: Pool,
    balances: Map<u32, u64>,
    /// A secondary index: the accounts by their balances.
    ranking: Map<(u64, u32), ()>,
}

impl Bank {
    fn transfer(&self, from: u32, to: u32, amount: i64) -> Result<(), BankError> {
        self.pool.transact(|txn| {
            for (account, change) in [(to, amount), (from, -amount)] {
                let old = txn.get(&self.balances, &account)?.unwrap_or(0);
                // An error takes back all that the transaction has written.
                let new = (old.checked_add_signed(change)).ok_or(BankError::Overdrawn(account))?;
                txn.insert(&self.balances, &account, &new)?;
                txn.remove(&self.ranking, &(old, account))?;
                txn.insert(&self.ranking, &(new, account), &())?;
            }
            Ok(())
        })
    }

    /// The money in the bank, by each of its two maps.
    fn totals(&self, view: &impl Readable) -> remanent::Result<(u64, u64)> {
        let balances = view.iter(&self.balances).map(|entry| Ok(entry?.1));
        let ranked = view.iter(&self.ranking).map(|entry| Ok(entry?.0.0));
        Ok((
            balances.sum::<remanent::Result<_>>()?,
            ranked.sum::<remanent::Result<_>>()?,
        ))
    }

    fn serve(&self, seed: u64) -> Result<(), BankError> {
        let mut rng = fastrand::Rng::with_seed(seed);
        for _ in 0..TRANSFERS {
            match self.transfer(rng.u32(..ACCOUNTS), rng.u32(..ACCOUNTS), rng.i64(1..500)) {
                Ok(()) | Err(BankError::Overdrawn(_)) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let directory = tempfile::tempdir()?;
    let pool = Pool::create(directory.path().join("bank.pool"))?;
    let bank = &Bank {
        balances: pool.map("balances")?,
        ranking: pool.map("ranking")?,
        pool,
    };
    let mut batch = bank.pool.batch();
    for account in 0..ACCOUNTS {
        batch.insert(&bank.balances, &account, &OPENING_BALANCE)?;
        batch.insert(&bank.ranking, &(OPENING_BALANCE, account), &())?;
    }
    batch.commit()?;

    let (total, mut audits) = (u64::from(ACCOUNTS) * OPENING_BALANCE, 0);
    thread::scope(|scope| {
        let tellers = [1, 2, 3].map(|seed| scope.spawn(move || bank.serve(seed)));
        while !tellers.iter().all(|teller| teller.is_finished()) {
            assert_eq!(bank.totals(&bank.pool.snapshot()?)?, (total, total));
            audits += 1;
        }
        (tellers.into_iter()).try_for_each(|teller| teller.join().expect("a teller panicked"))
    })?;
    println!("{audits} audits all found {total}");
    if let Some(((balance, account), ())) = bank.ranking.last()? {
        println!("the richest is account {account}, with {balance}");
    }
    Ok(())
}
