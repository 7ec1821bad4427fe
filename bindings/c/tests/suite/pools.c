/* Opening and closing, and pools that are locked, full, damaged or left by a crash. */
#include "support.h"

#include <fcntl.h>
#include <signal.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

static void the_flags_decide_whether_a_file_is_made(void)
{
    const char *path = "not-utf8-\xff.pool";
    remanent_pool *pool;
    FAILS(remanent_open(path, 0, &pool), ERR_IO, "No such file");
    GIVES(remanent_open(path, REMANENT_READ_ONLY, &pool), ERR_IO);
    CHECK(access(path, F_OK) != 0);
    OK(remanent_open(path, REMANENT_CREATE_NEW, &pool));
    OK(remanent_close(pool));
    CHECK(access(path, F_OK) == 0);
    FAILS(remanent_open(path, REMANENT_CREATE_NEW, &pool), ERR_IO, "overwritten");
    FAILS(remanent_open_with(path, 0, "medium=dax", &pool), ERR_NOT_DAX, "DAX");
}

static void readers_share_a_pool_and_cannot_write(void)
{
    fixture f = set_up(QUICK, 0);
    OK(remanent_put(f.map, S("k"), S("v")));
    tear_down(f);

    remanent_pool *second;
    remanent_map *map;
    remanent_txn *txn;
    OK(remanent_open(POOL, REMANENT_READ_ONLY, &f.pool));
    OK(remanent_open(POOL, REMANENT_READ_ONLY, &second));
    OK(remanent_close(second));
    OK(remanent_map_open(f.pool, "map", NULL, &f.map));
    FAILS(remanent_put(f.map, S("k"), NONE), ERR_READ_ONLY, POOL);
    GIVES(remanent_remove(f.map, S("k")), ERR_READ_ONLY);
    GIVES(remanent_map_open(f.pool, "new", NULL, &map), ERR_READ_ONLY);
    OK(remanent_txn_begin(f.pool, 0, &txn));
    OK(remanent_txn_remove(txn, f.map, S("k")));
    GIVES(remanent_txn_commit(txn), ERR_READ_ONLY);
    CHECK(holds(NULL, f.map, S("k"), S("v")));
    tear_down(f);
}

static double seconds(void)
{
    struct timespec now;
    CHECK(clock_gettime(CLOCK_MONOTONIC, &now) == 0);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

static void a_writer_locks_others_out(void)
{
    fixture f = set_up(QUICK, 0);
    remanent_pool *pool;
    FAILS(remanent_open(POOL, 0, &pool), ERR_LOCKED, POOL);
    GIVES(remanent_open(POOL, REMANENT_READ_ONLY, &pool), ERR_LOCKED);
    double start = seconds();
    GIVES(remanent_open_with(POOL, 0, "wait_for_lock_ms=50", &pool), ERR_LOCKED);
    CHECK(seconds() - start >= 0.05);
    tear_down(f);
}

static void handles_close_in_any_order(void)
{
    /* Each two bits of `order` pick the handle that is closed next. */
    for (unsigned order = 0; order < 256; order++) {
        unsigned picked = 0;
        for (int turn = 0; turn < 4; turn++)
            picked |= 1u << (order >> 2 * turn & 3);
        if (picked != 0xf)
            continue;

        fixture f = set_up(QUICK, 0);
        remanent_txn *txn;
        OK(remanent_put(f.map, S("k"), S("v")));
        OK(remanent_txn_begin(f.pool, 0, &txn));
        OK(remanent_txn_put(txn, f.map, S("committed"), N(order)));
        remanent_iter *iter = scan(NULL, f.map, REMANENT_PREFIX, S("k"), NONE);
        for (int turn = 0; turn < 4; turn++) {
            remanent_pool *second;
            GIVES(remanent_open(POOL, 0, &second), ERR_LOCKED);
            switch (order >> 2 * turn & 3) {
            case 0:
                OK(remanent_close(f.pool));
                break;
            case 1:
                OK(remanent_put(f.map, S("put"), N(order)));
                remanent_map_close(f.map);
                break;
            case 2:
                OK(remanent_txn_commit(txn));
                break;
            default:
                CHECK(yields(iter, "k=v "));
            }
        }
        f = set_up(QUICK, 0);
        CHECK(holds(NULL, f.map, S("committed"), N(order)));
        CHECK(holds(NULL, f.map, S("put"), N(order)));
        tear_down(f);
    }
}

static void a_full_pool_still_reads_and_removes(void)
{
    static const char value[2000];
    fixture f = set_up(QUICK ",max_size=128K", 0);
    uint64_t count = 0;
    int status;
    while ((status = remanent_put(f.map, N(count), value, sizeof value)) == REMANENT_OK)
        CHECK(++count < 128 * 1024 / sizeof value);
    FAILS(status, ERR_FULL, POOL);

    remanent_txn *txn;
    OK(remanent_txn_begin(f.pool, 0, &txn));
    for (uint64_t i = 0; i < 8; i++)
        OK(remanent_txn_put(txn, f.map, N(count + i), value, sizeof value));
    GIVES(remanent_txn_commit(txn), ERR_FULL);

    CHECK(count_of(NULL, f.map, ALL) == count);
    CHECK(holds(NULL, f.map, N(0), value, sizeof value));
    for (uint64_t i = 0; i < count; i++)
        OK(remanent_remove(f.map, N(i)));
    OK(remanent_put(f.map, N(count), value, sizeof value));
    tear_down(f);
}

/* Flips a bit `distance` bytes after the place where the file has `text`. */
static void damage(const char *text, off_t distance)
{
    static char content[1 << 20];
    int file = open(POOL, O_RDWR);
    ssize_t size = read(file, content, sizeof content);
    CHECK(size > 0);
    char *at = memmem(content, (size_t)size, text, strlen(text));
    CHECK(at != NULL);
    at[distance] ^= 1;
    CHECK(pwrite(file, at + distance, 1, at - content + distance) == 1 && close(file) == 0);
}

static void a_damaged_header_or_a_foreign_file_does_not_open(void)
{
    remanent_pool *pool;
    tear_down(set_up(QUICK, 0));
    damage("REMANENT", 40);
    FAILS(remanent_open(POOL, REMANENT_CREATE, &pool), ERR_CORRUPT, POOL);

    FILE *file = fopen(POOL, "w");
    CHECK(file && fputs("Somebody's only copy of their notes.\n", file) >= 0 && fclose(file) == 0);
    FAILS(remanent_open(POOL, REMANENT_CREATE, &pool), ERR_NOT_A_POOL, POOL);
}

static void a_damaged_value_is_never_returned(void)
{
    fixture f = set_up(QUICK, REMANENT_U64_KEYS);
    char value[500] = "", buffer[sizeof value] = "";
    memcpy(value + 400, S("a place to damage"));
    OK(remanent_put(f.map, N(1), value, sizeof value));
    tear_down(f);
    damage("a place to damage", 0);

    f = set_up(QUICK, REMANENT_U64_KEYS);
    size_t len;
    entry e;
    FAILS(remanent_get(f.map, N(1), buffer, sizeof buffer, &len), ERR_CORRUPT, "damaged");
    CHECK(buffer[401] == 0);
    remanent_iter *iter = scan(NULL, f.map, ALL);
    GIVES(next(iter, &e), ERR_CORRUPT);
    GIVES(next(iter, &e), ERR_CORRUPT);
    GIVES(remanent_check(f.pool), ERR_CORRUPT);
    remanent_iter_close(iter);
    remanent_map_close(f.map);
    OK(remanent_close(f.pool));
}

/* A child that has done its work kills itself, so that nothing is closed for it. */
static void await_killed(pid_t child)
{
    int status;
    CHECK(child > 0 && waitpid(child, &status, 0) == child);
    CHECK(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL);
}

static void synced_writes_survive_a_kill(void)
{
    pid_t child = fork();
    if (child == 0) {
        fixture f = set_up("medium=file,deferred=true", 0);
        OK(remanent_put(f.map, S("k"), S("v")));
        OK(remanent_sync(f.pool));
        raise(SIGKILL);
    }
    await_killed(child);
    fixture f = set_up("", 0);
    CHECK(holds(NULL, f.map, S("k"), S("v")));
    tear_down(f);
}

static void the_side_of_a_fork_that_writes_keeps_the_pool(void)
{
    fixture f = set_up(QUICK, 0);
    pid_t child = fork();
    if (child == 0) {
        OK(remanent_put(f.map, S("k"), S("child")));
        raise(SIGKILL);
    }
    await_killed(child);
    FAILS(remanent_put(f.map, S("k"), S("parent")), ERR_FORKED, "fork");
    remanent_map_close(f.map);
    GIVES(remanent_close(f.pool), ERR_FORKED);

    f = set_up(QUICK, 0);
    CHECK(holds(NULL, f.map, S("k"), S("child")));
    tear_down(f);
}

void test_pools(void)
{
    RUN(the_flags_decide_whether_a_file_is_made);
    RUN(readers_share_a_pool_and_cannot_write);
    RUN(a_writer_locks_others_out);
    RUN(handles_close_in_any_order);
    RUN(a_full_pool_still_reads_and_removes);
    RUN(a_damaged_header_or_a_foreign_file_does_not_open);
    RUN(a_damaged_value_is_never_returned);
    RUN(synced_writes_survive_a_kill);
    RUN(the_side_of_a_fork_that_writes_keeps_the_pool);
}
