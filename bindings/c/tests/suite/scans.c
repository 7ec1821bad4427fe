/* Iterators and counts, on a map itself, in a snapshot and in a transaction. */
#include "support.h"

static void in_each_view(fixture f, void (*test)(remanent_txn *, remanent_map *))
{
    const unsigned kinds[] = {0, REMANENT_READ_ONLY};
    test(NULL, f.map);
    for (size_t i = 0; i < LENGTH(kinds); i++) {
        remanent_txn *txn;
        OK(remanent_txn_begin(f.pool, kinds[i], &txn));
        test(txn, f.map);
        OK(remanent_txn_commit(txn));
    }
}

static void select_bytes(remanent_txn *txn, remanent_map *map)
{
    const struct {
        unsigned flags;
        const char *low, *high;
        uint64_t count;
        const char *forward, *backward;
    } cases[] = {
        {0, "", "", 5, "=0 a=1 ab= b=3 \xff=4 ", "\xff=4 b=3 ab= a=1 =0 "},
        {REMANENT_GE, "b", "", 2, "b=3 \xff=4 ", "\xff=4 b=3 "},
        {REMANENT_GT, "b", "", 1, "\xff=4 ", "\xff=4 "},
        {REMANENT_LE, "", "a", 2, "=0 a=1 ", "a=1 =0 "},
        {REMANENT_LT, "", "a", 1, "=0 ", "=0 "},
        {REMANENT_LE, "", "", 1, "=0 ", "=0 "},
        {REMANENT_LT, "", "", 0, "", ""},
        {REMANENT_GT | REMANENT_LE, "", "ab", 2, "a=1 ab= ", "ab= a=1 "},
        {REMANENT_GE | REMANENT_LT, "a", "b", 2, "a=1 ab= ", "ab= a=1 "},
        {REMANENT_GT | REMANENT_LT, "a", "a", 0, "", ""},
        {REMANENT_GE | REMANENT_LE, "b", "a", 0, "", ""},
        {REMANENT_PREFIX, "a", "", 2, "a=1 ab= ", "ab= a=1 "},
        {REMANENT_PREFIX, "\xff", "", 1, "\xff=4 ", "\xff=4 "},
        {REMANENT_PREFIX, "c", "", 0, "", ""},
        {REMANENT_PREFIX, "", "", 5, "=0 a=1 ab= b=3 \xff=4 ", "\xff=4 b=3 ab= a=1 =0 "},
    };
    for (size_t i = 0; i < LENGTH(cases); i++) {
        /* Freed before the scans run, which must not have kept them. */
        char *low = strdup(cases[i].low), *high = strdup(cases[i].high);
        size_t low_len = strlen(low), high_len = strlen(high);
        unsigned flags = cases[i].flags, reversed = flags | REMANENT_REVERSE;
        remanent_iter *forward = scan(txn, map, flags, low, low_len, high, high_len);
        remanent_iter *backward = scan(txn, map, reversed, low, low_len, high, high_len);
        CHECK(count_of(txn, map, flags, low, low_len, high, high_len) == cases[i].count);
        CHECK(count_of(txn, map, reversed, low, low_len, high, high_len) == cases[i].count);
        free(low);
        free(high);
        CHECK(yields(forward, cases[i].forward));
        CHECK(yields(backward, cases[i].backward));
    }
}

static void bounds_and_prefixes_select_in_both_directions(void)
{
    fixture f = set_up(QUICK, 0);
    OK(remanent_put(f.map, S("b"), S("3")));
    OK(remanent_put(f.map, S("\xff"), S("4")));
    OK(remanent_put(f.map, S("ab"), NONE));
    OK(remanent_put(f.map, NONE, S("0")));
    OK(remanent_put(f.map, S("a"), S("1")));
    in_each_view(f, select_bytes);
    tear_down(f);
}

static void expect_run(remanent_iter *iter, uint64_t first, int step, int count)
{
    entry e;
    for (uint64_t key = first; count-- > 0; key += (uint64_t)step) {
        OK(next(iter, &e));
        CHECK(e.key_len == 8 && (uintptr_t)e.key % 8 == 0 && *(const uint64_t *)e.key == key);
        CHECK(e.value_len == 8 && memcmp(e.value, N(~key)) == 0);
    }
    GIVES(next(iter, &e), NOT_FOUND);
    remanent_iter_close(iter);
}

static void select_numbers(remanent_txn *txn, remanent_map *map)
{
    const unsigned inner = REMANENT_GT | REMANENT_LT, outer = REMANENT_GE | REMANENT_LE;
    expect_run(scan(txn, map, ALL), 0, 1, 600);
    expect_run(scan(txn, map, inner, N(250), N(520)), 251, 1, 269);
    expect_run(scan(txn, map, outer | REMANENT_REVERSE, N(250), N(520)), 520, -1, 271);
    CHECK(count_of(txn, map, REMANENT_GE, N(256), NONE) == 344);
    CHECK(count_of(txn, map, REMANENT_GT, N(UINT64_MAX), NONE) == 0);
}

static void integer_keys_sort_as_numbers(void)
{
    for (unsigned values = 0; values <= REMANENT_U64_VALUES; values += REMANENT_U64_VALUES) {
        fixture f = set_up(QUICK, REMANENT_U64_KEYS | values);
        for (uint64_t i = 0; i < 600; i++)
            OK(remanent_put(f.map, N(i * 7 % 600), N(~(i * 7 % 600))));
        in_each_view(f, select_numbers);
        tear_down(f);
        CHECK(remove(POOL) == 0);
    }
}

static void an_entry_stays_valid_while_its_key_is_removed(void)
{
    fixture f = set_up(QUICK, 0);
    for (uint64_t i = 0; i < 200; i++)
        OK(remanent_put(f.map, N(i), N(i)));
    remanent_iter *iter = scan(NULL, f.map, ALL);
    entry e;
    while (next(iter, &e) == REMANENT_OK) {
        OK(remanent_remove(f.map, e.key, e.key_len));
        CHECK(e.value_len == 8 && memcmp(e.key, e.value, 8) == 0);
    }
    remanent_iter_close(iter);
    CHECK(count_of(NULL, f.map, ALL) == 0);
    tear_down(f);
}

void test_scans(void)
{
    RUN(bounds_and_prefixes_select_in_both_directions);
    RUN(integer_keys_sort_as_numbers);
    RUN(an_entry_stays_valid_while_its_key_is_removed);
}
