#include "support.h"

/* By now the thread's destructors have run, and programs do close their pools here. */
static void calls_work_while_the_process_exits(void)
{
    fixture f = set_up("", 0);
    remanent_txn *txn;
    OK(remanent_txn_begin(f.pool, 0, &txn));
    OK(remanent_txn_put(txn, f.map, S("late"), S("write")));
    OK(remanent_txn_commit(txn));
    CHECK(holds(NULL, f.map, S("late"), S("write")));
    FAILS(remanent_sync(NULL), ERR_INVALID_INPUT, "`pool` is null");
    tear_down(f);
}

static void on_leaving(void)
{
    RUN(calls_work_while_the_process_exits);
}

int main(void)
{
    CHECK(strcmp(remanent_last_error(), "") == 0);
    CHECK(atexit(on_leaving) == 0);
    test_entries();
    test_scans();
    test_transactions();
    test_threads();
    test_arguments();
    test_pools();
    return 0;
}
