/* Transactions and snapshots, on one thread. */
#include "support.h"

static remanent_txn *begin(fixture f, unsigned flags)
{
    remanent_txn *txn;
    OK(remanent_txn_begin(f.pool, flags, &txn));
    return txn;
}

static void writes_show_inside_at_once_and_outside_on_commit(void)
{
    fixture f = set_up("", 0);
    remanent_map *ids;
    OK(remanent_map_open_with(f.pool, "ids", "vlab", REMANENT_U64_KEYS, &ids));
    OK(remanent_put(f.map, S("old"), S("0")));
    OK(remanent_put(ids, N(6), S("six")));

    remanent_txn *txn = begin(f, 0);
    OK(remanent_txn_put(txn, f.map, S("a"), S("1")));
    OK(remanent_txn_put(txn, f.map, NONE, NONE));
    OK(remanent_txn_remove(txn, f.map, S("old")));
    OK(remanent_txn_remove(txn, f.map, S("absent")));
    OK(remanent_txn_put(txn, ids, N(7), S("seven")));
    OK(remanent_txn_remove(txn, ids, N(6)));

    size_t len;
    CHECK(holds(txn, f.map, S("a"), S("1")));
    GIVES(remanent_txn_get(txn, ids, N(7), NONE, &len), SHORT_BUFFER);
    CHECK(len == 5);
    GIVES(remanent_txn_get(txn, ids, N(6), NONE, &len), NOT_FOUND);
    OK(remanent_txn_contains(txn, f.map, S("a")));
    GIVES(remanent_txn_contains(txn, f.map, S("old")), NOT_FOUND);
    CHECK(count_of(txn, f.map, ALL) == 2);
    CHECK(yields(scan(txn, f.map, ALL), "= a=1 "));
    CHECK(yields(scan(txn, f.map, REMANENT_PREFIX, S("a"), NONE), "a=1 "));
    CHECK(yields(scan(NULL, f.map, ALL), "old=0 "));

    OK(remanent_txn_commit(txn));
    CHECK(holds(NULL, ids, N(7), S("seven")) && count_of(NULL, ids, ALL) == 1);
    remanent_map_close(ids);
    tear_down(f);

    f = set_up("", 0);
    CHECK(yields(scan(NULL, f.map, ALL), "= a=1 "));
    tear_down(f);
}

static void an_abort_writes_nothing_and_its_iterator_lives_on(void)
{
    fixture f = set_up(QUICK, 0);
    remanent_txn *txn = begin(f, 0);
    OK(remanent_txn_put(txn, f.map, S("a"), S("1")));
    remanent_iter *iter = scan(txn, f.map, ALL);
    OK(remanent_txn_put(txn, f.map, S("b"), S("2")));
    remanent_txn_abort(txn);
    CHECK(yields(iter, "a=1 "));
    CHECK(count_of(NULL, f.map, ALL) == 0);
    tear_down(f);
}

static void a_commit_conflicts_only_over_what_was_read(void)
{
    enum { GET, CONTAINS, SCAN, COUNT, ELSEWHERE, KINDS };
    fixture f = set_up(QUICK, 0);
    for (int read = 0; read < KINDS; read++) {
        remanent_txn *txn = begin(f, 0);
        size_t len;
        if (read == GET)
            GIVES(remanent_txn_get(txn, f.map, S("key"), NONE, &len), NOT_FOUND);
        else if (read == CONTAINS)
            GIVES(remanent_txn_contains(txn, f.map, S("key")), NOT_FOUND);
        else if (read == COUNT)
            CHECK(count_of(txn, f.map, ALL) == 0);
        else
            CHECK(yields(scan(txn, f.map, REMANENT_PREFIX, read == SCAN ? "k" : "z", 1, NONE), ""));
        OK(remanent_txn_put(txn, f.map, S("mine"), NONE));
        OK(remanent_put(f.map, S("key"), NONE));

        if (read == ELSEWHERE)
            OK(remanent_txn_commit(txn));
        else
            FAILS(remanent_txn_commit(txn), ERR_CONFLICT, "\"map\"");
        CHECK(holds(NULL, f.map, S("mine"), S("")) == (read == ELSEWHERE));
        OK(remanent_remove(f.map, S("key")));
    }
    tear_down(f);
}

static void a_snapshot_holds_still_and_refuses_writes(void)
{
    fixture f = set_up(QUICK, 0);
    OK(remanent_put(f.map, S("a"), S("1")));
    remanent_txn *snapshot = begin(f, REMANENT_READ_ONLY);
    OK(remanent_put(f.map, S("a"), S("2")));
    OK(remanent_put(f.map, S("ab"), S("3")));

    FAILS(remanent_txn_put(snapshot, f.map, S("c"), NONE), ERR_READ_ONLY, "read-only");
    GIVES(remanent_txn_remove(snapshot, f.map, S("a")), ERR_READ_ONLY);
    CHECK(holds(snapshot, f.map, S("a"), S("1")));
    GIVES(remanent_txn_contains(snapshot, f.map, S("ab")), NOT_FOUND);
    CHECK(count_of(snapshot, f.map, ALL) == 1);
    CHECK(yields(scan(snapshot, f.map, ALL), "a=1 "));
    CHECK(yields(scan(snapshot, f.map, REMANENT_PREFIX, S("a"), NONE), "a=1 "));
    OK(remanent_txn_commit(snapshot));
    tear_down(f);
}

static void a_snapshot_past_the_budget_fails_and_its_iterator_stays_failed(void)
{
    static const char value[8192];
    fixture f = set_up(QUICK ",version_budget=64K", REMANENT_U64_KEYS);
    for (uint64_t i = 0; i < 64; i++)
        OK(remanent_put(f.map, N(i), value, sizeof value));
    remanent_txn *snapshot = begin(f, REMANENT_READ_ONLY);
    remanent_iter *iter = scan(snapshot, f.map, ALL);
    for (uint64_t i = 0; i < 64; i++)
        OK(remanent_put(f.map, N(i), NONE));

    entry e;
    uint64_t count;
    for (int attempt = 0; attempt < 2; attempt++) {
        FAILS(next(iter, &e), ERR_SNAPSHOT_TOO_OLD, "version_budget");
        GIVES(remanent_contains(f.map, N(64)), NOT_FOUND);
    }
    GIVES(remanent_txn_contains(snapshot, f.map, N(1)), ERR_SNAPSHOT_TOO_OLD);
    GIVES(remanent_txn_count(snapshot, f.map, REMANENT_GE, N(1), NONE, &count),
          ERR_SNAPSHOT_TOO_OLD);
    remanent_iter_close(iter);
    remanent_txn_abort(snapshot);
    tear_down(f);
}

static void a_map_of_another_pool_is_refused(void)
{
    fixture f = set_up(QUICK, 0), other;
    OK(remanent_open_with("other.pool", REMANENT_CREATE_NEW, QUICK, &other.pool));
    OK(remanent_map_open(other.pool, "map", NULL, &other.map));
    remanent_txn *txn = begin(f, 0);
    FAILS(remanent_txn_put(txn, other.map, S("a"), NONE), ERR_INVALID_INPUT, "pool");
    GIVES(remanent_txn_contains(txn, other.map, S("a")), ERR_INVALID_INPUT);
    remanent_iter *iter = scan(txn, other.map, ALL);
    entry e;
    GIVES(next(iter, &e), ERR_INVALID_INPUT);
    remanent_iter_close(iter);
    OK(remanent_txn_commit(txn));
    CHECK(count_of(NULL, f.map, ALL) == 0 && count_of(NULL, other.map, ALL) == 0);
    tear_down(other);
    tear_down(f);
}

void test_transactions(void)
{
    RUN(writes_show_inside_at_once_and_outside_on_commit);
    RUN(an_abort_writes_nothing_and_its_iterator_lives_on);
    RUN(a_commit_conflicts_only_over_what_was_read);
    RUN(a_snapshot_holds_still_and_refuses_writes);
    RUN(a_snapshot_past_the_budget_fails_and_its_iterator_stays_failed);
    RUN(a_map_of_another_pool_is_refused);
}
