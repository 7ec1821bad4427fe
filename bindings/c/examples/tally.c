/*
 * Counts words from one run to the next. A run's words are all counted or, after a crash, none.
 *
 *   cc tally.c $(pkg-config --cflags --libs remanent) -o tally
 *   ./tally words.pool pear apple pear
 */
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include <remanent.h>

static int add_one(remanent_txn *txn, remanent_map *counts, const char *word)
{
    uint64_t count = 0; /* An absent key leaves it as it is. */
    size_t len;
    int status = remanent_txn_get(txn, counts, word, strlen(word), &count, sizeof count, &len);
    if (status < 0)
        return status;
    count++;
    return remanent_txn_put(txn, counts, word, strlen(word), &count, sizeof count);
}

static int add_all(remanent_pool *pool, remanent_map *counts, char **words)
{
    int status;
    /* Only a program with other writing threads can meet a conflict, but this is its loop. */
    do {
        remanent_txn *txn;
        status = remanent_txn_begin(pool, 0, &txn);
        for (char **word = words; *word && status == REMANENT_OK; word++)
            status = add_one(txn, counts, *word);
        if (status == REMANENT_OK)
            status = remanent_txn_commit(txn);
        else
            remanent_txn_abort(txn);
    } while (status == REMANENT_ERR_CONFLICT);
    return status;
}

static int print_all(remanent_map *counts)
{
    remanent_iter *iter;
    const void *word, *count;
    size_t word_len, count_len;
    int status = remanent_iter_open(counts, 0, NULL, 0, NULL, 0, &iter);
    if (status != REMANENT_OK)
        return status;
    while ((status = remanent_iter_next(iter, &word, &word_len, &count, &count_len)) == REMANENT_OK)
        printf("%.*s %" PRIu64 "\n", (int)word_len, (const char *)word, *(const uint64_t *)count);
    remanent_iter_close(iter);
    return status == REMANENT_NOT_FOUND ? REMANENT_OK : status;
}

static int failed(int status)
{
    if (status != REMANENT_OK)
        fprintf(stderr, "tally: %s\n", remanent_last_error());
    return status != REMANENT_OK;
}

int main(int argc, char **argv)
{
    if (argc < 2) {
        fputs("usage: tally POOL [WORD]...\n", stderr);
        return 2;
    }
    remanent_pool *pool;
    if (failed(remanent_open(argv[1], REMANENT_CREATE, &pool)))
        return 1;

    remanent_map *counts;
    int failure = failed(remanent_map_open_with(pool, "counts", NULL, REMANENT_U64_VALUES, &counts))
               || failed(add_all(pool, counts, argv + 2))
               || failed(print_all(counts));
    remanent_map_close(counts);
    return failed(remanent_close(pool)) || failure;
}
