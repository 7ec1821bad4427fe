//! The views of `vlab` maps. Their budget belongs to the process, so this is a binary of its own
//! with a single test.

use remanent::{Engine, Latency, Map, Medium, Pool, set_view_budget};

fn scatter(number: u64) -> u64 {
    number.wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

fn note(pool: &Pool, name: &str) -> String {
    pool.indexes()
        .into_iter()
        .find(|index| index.name == name)
        .unwrap()
        .note
        .unwrap()
}

fn fill(pool: &Pool, name: &str, count: u64) -> Map<u64, u64> {
    let map = pool.map_with(name, Engine::VLAB).unwrap();
    (0..count).for_each(|number| map.insert(&scatter(number), &number).unwrap());
    map
}

fn assert_holds(map: &Map<u64, u64>, count: u64) {
    assert!((0..count).all(|number| map.get(&scatter(number)).unwrap() == Some(number)));
}

#[test]
fn views_are_real_keep_to_their_budget_and_give_way_to_a_table() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("views.pool");
    let mappings = || {
        let maps = std::fs::read_to_string("/proc/self/maps").unwrap();
        maps.lines()
            .filter(|line| line.ends_with("views.pool"))
            .count()
    };
    set_view_budget(150);
    let pool = Pool::options()
        .medium(Medium::Emulated(Latency::NONE))
        .create(&path)
        .unwrap();

    // A reader runs through every swap of the view. Old and new do not fit the budget together.
    let first = fill(&pool, "first", 100);
    std::thread::scope(|scope| {
        let writer = scope.spawn(|| fill(&pool, "first", 20_000));
        while !writer.is_finished() {
            assert_holds(&first, 100);
        }
    });
    assert!(
        note(&pool, "first").contains("a view of"),
        "{}",
        note(&pool, "first")
    );
    assert!((60..=150).contains(&mappings()), "{}", mappings());

    let second = fill(&pool, "second", 20_000);
    assert!(note(&pool, "second").contains("table of offsets: a view needs"));
    assert!(mappings() <= 150);
    assert_holds(&first, 20_000);
    assert_holds(&second, 20_000);

    // Neighbouring buckets share a mapping.
    pool.drop_index("first").unwrap();
    second.clear().unwrap();
    second.bulk_load((0..50_000).map(|key| (key, key))).unwrap();
    assert!(note(&pool, "second").contains("a view of") && mappings() < 10);

    drop((pool, first, second));
    assert_eq!(mappings(), 0);
    let pool = Pool::options().read_only(true).open(&path).unwrap();
    assert!(note(&pool, "second").contains("a view of"));
    assert_eq!(
        pool.map::<u64, u64>("second").unwrap().get(&777).unwrap(),
        Some(777)
    );
    drop(pool);
    let pool = Pool::options().medium(Medium::File).open(&path).unwrap();
    assert!(note(&pool, "second").contains("mapped privately"));
    assert_eq!(
        pool.map::<u64, u64>("second").unwrap().get(&777).unwrap(),
        Some(777)
    );
}
