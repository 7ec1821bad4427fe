/* Bad arguments of every call. Each is refused with a message that names it, and changes nothing. */
#include "support.h"

#include <sys/mman.h>
#include <unistd.h>

#define INVALID(call, words) FAILS(call, ERR_INVALID_INPUT, words)
#define IS_NULL(call, name) INVALID(call, "`" name "` is null")

static void bad_opens_make_no_file(void)
{
    const unsigned create = REMANENT_CREATE;
    remanent_pool *pool = (remanent_pool *)&pool;
    IS_NULL(remanent_open(NULL, create, &pool), "path");
    CHECK(pool == NULL);
    IS_NULL(remanent_open(POOL, create, NULL), "out");
    IS_NULL(remanent_open_with(NULL, create, "", &pool), "path");
    IS_NULL(remanent_open_with(POOL, create, NULL, &pool), "options");
    IS_NULL(remanent_open_with(POOL, create, "", NULL), "out");
    INVALID(remanent_open(POOL, create | 0x80000000u, &pool), "0x80000000");
    INVALID(remanent_open(POOL, create | REMANENT_U64_KEYS, &pool), "0x100");
    INVALID(remanent_open(POOL, create | REMANENT_READ_ONLY, &pool), "at most one");
    INVALID(remanent_open(POOL, create | REMANENT_CREATE_NEW, &pool), "at most one");
    GIVES(remanent_open("", create, &pool), ERR_IO);

    const char *options[][2] = {
        {"colour=red", "unknown option \"colour\""},
        {"deferred", "name=value"},
        {"deferred=yes", "true or false"},
        {"medium=tape", "unknown medium"},
        {"max_size=", "number of bytes"},
        {"max_size=-1", "number of bytes"},
        {"max_size=1X", "number of bytes"},
        {"max_size=99999999T", "number of bytes"},
        {"max_size=1", "64 KiB"},
        {"initial_size=2M,max_size=1M", "above the maximum"},
        {"wait_for_lock_ms=1.5", "whole number"},
        {"\xff", "not UTF-8"},
    };
    for (size_t i = 0; i < LENGTH(options); i++)
        INVALID(remanent_open_with(POOL, create, options[i][0], &pool), options[i][1]);
    CHECK(access(POOL, F_OK) != 0);

    static char path[10000];
    memset(path, 'p', sizeof path - 1);
    FAILS(remanent_open(path, create, &pool), ERR_IO, "File name too long");
}

static void bad_names_and_engines_are_refused(void)
{
    fixture f = set_up(QUICK, 0);
    remanent_map *map = f.map;
    IS_NULL(remanent_map_open(NULL, "m", NULL, &map), "pool");
    CHECK(map == NULL);
    IS_NULL(remanent_map_open(f.pool, NULL, NULL, &map), "name");
    IS_NULL(remanent_map_open(f.pool, "m", NULL, NULL), "out");
    INVALID(remanent_map_open(f.pool, "\xff", NULL, &map), "`name` is not UTF-8");
    INVALID(remanent_map_open(f.pool, "m", "\xff", &map), "`engine_or_null` is not UTF-8");
    INVALID(remanent_map_open(f.pool, "m", "cmap", &map), "cmap");
    INVALID(remanent_map_open_with(f.pool, "m", NULL, REMANENT_CREATE, &map), "`flags`");
    GIVES(remanent_map_open_with(f.pool, "m", NULL, REMANENT_MUST_EXIST, &map), ERR_NO_INDEX);

    char name[REMANENT_MAX_NAME_BYTES + 2] = "";
    memset(name, 'n', sizeof name - 1);
    FAILS(remanent_map_open(f.pool, name, NULL, &map), ERR_TOO_LARGE, "255");
    OK(remanent_map_open(f.pool, name + 1, NULL, &map));
    remanent_map_close(map);
    tear_down(f);
}

static void null_handles_and_results_are_refused(void)
{
    fixture f = set_up(QUICK, 0);
    OK(remanent_put(f.map, S("k"), S("v")));
    remanent_txn *txn = (remanent_txn *)&txn;
    remanent_iter *iter = (remanent_iter *)&iter;
    uint64_t count;
    size_t len;

    IS_NULL(remanent_sync(NULL), "pool");
    IS_NULL(remanent_check(NULL), "pool");
    IS_NULL(remanent_close(NULL), "pool");
    IS_NULL(remanent_put(NULL, S("k"), S("v")), "map");
    IS_NULL(remanent_get(NULL, S("k"), NONE, &len), "map");
    IS_NULL(remanent_get(f.map, S("k"), NONE, NULL), "value_len");
    IS_NULL(remanent_get(f.map, S("k"), NULL, 1, &len), "buffer");
    IS_NULL(remanent_contains(NULL, S("k")), "map");
    IS_NULL(remanent_remove(NULL, S("k")), "map");
    IS_NULL(remanent_count(NULL, ALL, &count), "map");
    IS_NULL(remanent_count(f.map, ALL, NULL), "count");
    IS_NULL(remanent_iter_open(NULL, ALL, &iter), "map");
    IS_NULL(remanent_iter_open(f.map, ALL, NULL), "out");
    IS_NULL(remanent_txn_begin(NULL, 0, &txn), "pool");
    IS_NULL(remanent_txn_begin(f.pool, 0, NULL), "out");
    INVALID(remanent_txn_begin(f.pool, REMANENT_CREATE, &txn), "`flags`");
    CHECK(txn == NULL && iter == NULL);

    OK(remanent_txn_begin(f.pool, 0, &txn));
    IS_NULL(remanent_txn_put(NULL, f.map, S("k"), NONE), "txn");
    IS_NULL(remanent_txn_put(txn, NULL, S("k"), NONE), "map");
    IS_NULL(remanent_txn_remove(NULL, f.map, S("k")), "txn");
    IS_NULL(remanent_txn_remove(txn, NULL, S("k")), "map");
    IS_NULL(remanent_txn_get(NULL, f.map, S("k"), NONE, &len), "txn");
    IS_NULL(remanent_txn_get(txn, NULL, S("k"), NONE, &len), "map");
    IS_NULL(remanent_txn_get(txn, f.map, S("k"), NULL, 1, &len), "buffer");
    IS_NULL(remanent_txn_get(txn, f.map, S("k"), NONE, NULL), "value_len");
    IS_NULL(remanent_txn_contains(NULL, f.map, S("k")), "txn");
    IS_NULL(remanent_txn_contains(txn, NULL, S("k")), "map");
    IS_NULL(remanent_txn_count(NULL, f.map, ALL, &count), "txn");
    IS_NULL(remanent_txn_count(txn, NULL, ALL, &count), "map");
    IS_NULL(remanent_txn_count(txn, f.map, ALL, NULL), "count");
    IS_NULL(remanent_txn_iter_open(NULL, f.map, ALL, &iter), "txn");
    IS_NULL(remanent_txn_iter_open(txn, NULL, ALL, &iter), "map");
    IS_NULL(remanent_txn_iter_open(txn, f.map, ALL, NULL), "out");
    IS_NULL(remanent_txn_commit(NULL), "txn");
    OK(remanent_txn_commit(txn));

    const void *data;
    iter = scan(NULL, f.map, ALL);
    IS_NULL(remanent_iter_next(NULL, &data, &len, &data, &len), "iter");
    IS_NULL(remanent_iter_next(iter, NULL, &len, &data, &len), "key");
    IS_NULL(remanent_iter_next(iter, &data, NULL, &data, &len), "key_len");
    IS_NULL(remanent_iter_next(iter, &data, &len, NULL, &len), "value");
    IS_NULL(remanent_iter_next(iter, &data, &len, &data, NULL), "value_len");

    /* The cleanup after a failure must not overwrite its message. */
    remanent_map_close(NULL);
    remanent_iter_close(NULL);
    remanent_txn_abort(NULL);
    CHECK(strcmp(remanent_last_error(), "`value_len` is null") == 0);
    CHECK(yields(iter, "k=v "));
    tear_down(f);
}

#define REFUSED(call, name) expect(call, status, name, #call, __FILE__, __LINE__)

static void refuse_selection(fixture f, int status, const char *words, unsigned flags,
                             const void *low, size_t low_len, const void *high, size_t high_len)
{
    remanent_txn *txn;
    remanent_iter *iter;
    uint64_t count;
    OK(remanent_txn_begin(f.pool, 0, &txn));
    REFUSED(remanent_count(f.map, flags, low, low_len, high, high_len, &count), words);
    REFUSED(remanent_iter_open(f.map, flags, low, low_len, high, high_len, &iter), words);
    REFUSED(remanent_txn_count(txn, f.map, flags, low, low_len, high, high_len, &count), words);
    REFUSED(remanent_txn_iter_open(txn, f.map, flags, low, low_len, high, high_len, &iter), words);
    remanent_txn_abort(txn);
}

/* Gives the bytes to every call that takes a key, a bound or a value. */
static void refuse_bytes(fixture f, int status, const void *bad, size_t key_len, size_t value_len)
{
    remanent_txn *txn;
    size_t len;
    OK(remanent_txn_begin(f.pool, 0, &txn));
    REFUSED(remanent_put(f.map, bad, key_len, N(1)), "`key`");
    REFUSED(remanent_put(f.map, N(1), bad, value_len), "`value`");
    REFUSED(remanent_get(f.map, bad, key_len, NONE, &len), "`key`");
    REFUSED(remanent_contains(f.map, bad, key_len), "`key`");
    REFUSED(remanent_remove(f.map, bad, key_len), "`key`");
    REFUSED(remanent_txn_put(txn, f.map, bad, key_len, N(1)), "`key`");
    REFUSED(remanent_txn_put(txn, f.map, N(1), bad, value_len), "`value`");
    REFUSED(remanent_txn_get(txn, f.map, bad, key_len, NONE, &len), "`key`");
    REFUSED(remanent_txn_contains(txn, f.map, bad, key_len), "`key`");
    REFUSED(remanent_txn_remove(txn, f.map, bad, key_len), "`key`");
    refuse_selection(f, status, "`low`", REMANENT_GE, bad, key_len, NONE);
    refuse_selection(f, status, "`high`", REMANENT_LT, NONE, bad, key_len);
    OK(remanent_txn_commit(txn));
    CHECK(count_of(NULL, f.map, ALL) == 0);
}

static void bad_lengths_are_refused_before_the_pointer_is_read(void)
{
    void *unreadable = mmap(NULL, 1, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(unreadable != MAP_FAILED);
    fixture f = set_up(QUICK, 0);
    refuse_bytes(f, REMANENT_ERR_INVALID_INPUT, NULL, 1, 1);
    refuse_bytes(f, REMANENT_ERR_TOO_LARGE, unreadable, SIZE_MAX, SIZE_MAX);
    refuse_bytes(f, REMANENT_ERR_TOO_LARGE, unreadable, REMANENT_MAX_KEY_BYTES + 1,
                 REMANENT_MAX_VALUE_BYTES + 1);
    tear_down(f);
    munmap(unreadable, 1);
}

static void an_integer_must_have_eight_bytes(void)
{
    const int invalid = REMANENT_ERR_INVALID_INPUT;
    fixture f = set_up(QUICK, REMANENT_U64_KEYS | REMANENT_U64_VALUES);
    refuse_bytes(f, invalid, NULL, 0, 0);
    refuse_bytes(f, invalid, "123456789", 4, 9);
    refuse_bytes(f, invalid, "123456789", 9, 7);
    refuse_selection(f, invalid, "integer keys", REMANENT_PREFIX, N(1), NONE);
    tear_down(f);
}

static void a_bound_needs_exactly_one_flag(void)
{
    const int invalid = REMANENT_ERR_INVALID_INPUT;
    fixture f = set_up(QUICK, 0);
    refuse_selection(f, invalid, "`low` needs", 0, S("a"), NONE);
    refuse_selection(f, invalid, "`high` needs", REMANENT_GE, S("a"), S("b"));
    refuse_selection(f, invalid, "`low` needs", REMANENT_GE | REMANENT_GT, S("a"), NONE);
    refuse_selection(f, invalid, "`low` needs", REMANENT_GE | REMANENT_PREFIX, S("a"), NONE);
    refuse_selection(f, invalid, "`high` needs", REMANENT_LE | REMANENT_LT, NONE, S("b"));
    refuse_selection(f, invalid, "no `high`", REMANENT_PREFIX | REMANENT_LT, S("a"), S("b"));
    refuse_selection(f, invalid, "`flags`", REMANENT_READ_ONLY, NONE, NONE);
    tear_down(f);
}

void test_arguments(void)
{
    RUN(bad_opens_make_no_file);
    RUN(bad_names_and_engines_are_refused);
    RUN(null_handles_and_results_are_refused);
    RUN(bad_lengths_are_refused_before_the_pointer_is_read);
    RUN(an_integer_must_have_eight_bytes);
    RUN(a_bound_needs_exactly_one_flag);
}
