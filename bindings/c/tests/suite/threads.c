/* Handles that threads share or pass on, and the last error that they do not. */
#include "support.h"

#include <pthread.h>

enum { THREADS = 4, ROUNDS = 100 };
/* Keys that every thread raises together. Each also has ROUNDS keys of its own, from OWN on. */
enum { LEFT, RIGHT, OWN };

typedef struct {
    fixture shared;
    remanent_txn *start;
    uint64_t number;
    pthread_t thread;
} worker;

static uint64_t read_number(remanent_txn *txn, remanent_map *map, uint64_t key)
{
    uint64_t value;
    size_t len;
    OK(remanent_txn_get(txn, map, N(key), &value, sizeof value, &len));
    return value;
}

static int raise_both(fixture f)
{
    remanent_txn *txn;
    OK(remanent_txn_begin(f.pool, 0, &txn));
    uint64_t left = read_number(txn, f.map, LEFT);
    /* Makes conflicts likely on few cores. */
    sched_yield();
    CHECK(read_number(txn, f.map, RIGHT) == left);
    OK(remanent_txn_put(txn, f.map, N(LEFT), N(left + 1)));
    OK(remanent_txn_put(txn, f.map, N(RIGHT), N(left + 1)));
    return remanent_txn_commit(txn);
}

static void *work(void *argument)
{
    worker *self = argument;
    for (uint64_t round = 0; round < ROUNDS; round++) {
        int status;
        while ((status = raise_both(self->shared)) == REMANENT_ERR_CONFLICT)
            continue;
        OK(status);
        uint64_t key = OWN + round * THREADS + self->number;
        OK(remanent_put(self->shared.map, N(key), N(round)));
        CHECK(holds(NULL, self->shared.map, N(key), N(round)));
        CHECK(read_number(self->start, self->shared.map, LEFT) == 0);
    }
    return NULL;
}

static void threads_that_share_handles_lose_no_update(void)
{
    fixture f = set_up(QUICK, REMANENT_U64_KEYS | REMANENT_U64_VALUES);
    OK(remanent_put(f.map, N(LEFT), N(0)));
    OK(remanent_put(f.map, N(RIGHT), N(0)));
    remanent_txn *start;
    OK(remanent_txn_begin(f.pool, REMANENT_READ_ONLY, &start));

    worker workers[THREADS];
    for (uint64_t i = 0; i < THREADS; i++) {
        workers[i] = (worker){.shared = f, .start = start, .number = i};
        CHECK(pthread_create(&workers[i].thread, NULL, work, &workers[i]) == 0);
    }
    for (int i = 0; i < THREADS; i++)
        CHECK(pthread_join(workers[i].thread, NULL) == 0);

    CHECK(holds(NULL, f.map, N(LEFT), N(THREADS * ROUNDS)));
    CHECK(count_of(NULL, f.map, ALL) == OWN + THREADS * ROUNDS);
    remanent_txn_abort(start);
    tear_down(f);
}

static void *commit_and_fail(void *txn)
{
    CHECK(strcmp(remanent_last_error(), "") == 0);
    OK(remanent_txn_commit(txn));
    FAILS(remanent_txn_commit(NULL), ERR_INVALID_INPUT, "`txn` is null");
    return NULL;
}

static void a_transaction_moves_to_another_thread_but_the_last_error_does_not(void)
{
    fixture f = set_up(QUICK, 0);
    remanent_txn *txn;
    pthread_t thread;
    GIVES(remanent_sync(NULL), ERR_INVALID_INPUT);
    OK(remanent_txn_begin(f.pool, 0, &txn));
    OK(remanent_txn_put(txn, f.map, S("a"), S("1")));
    CHECK(pthread_create(&thread, NULL, commit_and_fail, txn) == 0);
    CHECK(pthread_join(thread, NULL) == 0);
    CHECK(holds(NULL, f.map, S("a"), S("1")));
    CHECK(strcmp(remanent_last_error(), "`pool` is null") == 0);
    tear_down(f);
}

void test_threads(void)
{
    RUN(threads_that_share_handles_lose_no_update);
    RUN(a_transaction_moves_to_another_thread_but_the_last_error_does_not);
}
