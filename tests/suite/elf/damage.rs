use std::fs::{self, File};
use std::os::unix::fs::FileExt;

use remanent::{Comparison, Condition, Decimal, Error, Pool, Result};

use super::model::*;
use crate::support::*;

const HEAP: usize = 16 << 10;

/// One bit of every byte that the index wrote, or that lies between two such.
#[test]
fn a_flipped_bit_is_reported_and_never_changes_an_answer() {
    let (rng, site) = (&mut fastrand::Rng::with_seed(1), site(EMULATED));
    let (pool, mut model) = (site.open(), Model::mixed(90, rng));
    let elf = model.build(&pool, "t").unwrap();
    model.append(&elf, 3, rng).unwrap();
    [4, 92]
        .into_iter()
        .for_each(|number| model.delete(&elf, number));
    let lines = pool.indexes()[0].nodes;
    drop((pool, elf));

    let (image, file) = (
        site.bytes(),
        File::options().write(true).open(&site.path).unwrap(),
    );
    let (all, some) = (
        model.sorted(&model.filter(&[])),
        [Condition::new(
            "c2",
            Comparison::Greater,
            Decimal::new(-15, 1),
        )],
    );
    let mut reported = 0;
    for at in HEAP..image.len() {
        let is_written = image[at / 64 * 64..][..64] != [0; 64];
        if !is_written {
            continue;
        }
        file.write_all_at(&[image[at] ^ 1 << rng.u8(..8)], at as u64)
            .unwrap();
        let opened = site.options().read_only(true).open(&site.path);
        let ask = |pool: &Pool| -> Result<()> {
            let elf = pool.open_elf("t", POLICIES[at % POLICIES.len()])?;
            assert_eq!(ids(&elf, &some)?, model.filter(&some));
            assert_eq!(elf.rows(&[])?.collect::<Result<Vec<_>>>()?, all);
            Ok(())
        };
        let answered = opened.as_ref().is_ok_and(|pool| ask(pool).is_ok());
        match opened.and_then(|pool| pool.check()) {
            Err(Error::Corrupt { .. }) => reported += 1,
            // Only padding, which is zero here, may go unnoticed.
            outcome => assert!(
                outcome.is_ok() && answered && image[at] == 0,
                "byte {at}: {outcome:?}"
            ),
        }
        file.write_all_at(&image[at..=at], at as u64).unwrap();
    }
    assert!(reported > lines * 64);
    assert_eq!(fs::read(&site.path).unwrap(), image);
}

#[test]
fn a_bit_that_flips_while_the_index_is_open_changes_no_answer() {
    let (rng, site) = (&mut fastrand::Rng::with_seed(2), site(EMULATED));
    let (pool, mut model) = (site.open(), Model::mixed(90, rng));
    let elf = model.build(&pool, "t").unwrap();
    model.append(&elf, 3, rng).unwrap();
    model.delete(&elf, 4);
    let (image, all) = (site.bytes(), model.sorted(&model.filter(&[])));
    let file = File::options().write(true).open(&site.path).unwrap();
    let mut reported = 0;
    for at in (HEAP..image.len()).filter(|&at| image[at] != 0) {
        file.write_all_at(&[image[at] ^ 1 << rng.u8(..8)], at as u64)
            .unwrap();
        let conditions = model.random_conditions(rng);
        let ask = || -> Result<()> {
            let elf = pool.open_elf("t", POLICIES[at % POLICIES.len()])?;
            assert_eq!(ids(&elf, &conditions)?, model.filter(&conditions));
            assert_eq!(elf.rows(&[])?.collect::<Result<Vec<_>>>()?, all);
            Ok(())
        };
        match ask() {
            Err(Error::Corrupt { .. }) => reported += 1,
            outcome => outcome.unwrap(),
        }
        file.write_all_at(&image[at..=at], at as u64).unwrap();
    }
    assert!(reported > 500, "{reported}");
    pool.check().unwrap();
}
