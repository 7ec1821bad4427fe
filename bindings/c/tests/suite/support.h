/* What the tests share. They run in an empty directory, and the first failure ends the program. */
#ifndef SUPPORT_H
#define SUPPORT_H

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <remanent.h>

#define POOL "test.pool"
/* For tests of many writes, which would otherwise wait for the disk each time. */
#define QUICK "medium=emulated"

/* A string literal as a pointer and a length, zero bytes and all. */
#define S(literal) literal, sizeof(literal) - 1
/* A number as a pointer and a length. */
#define N(number) &(uint64_t){number}, sizeof(uint64_t)
#define NONE NULL, 0
#define ALL 0, NONE, NONE
#define LENGTH(array) (sizeof(array) / sizeof *(array))

#define CHECK(condition) check(condition, #condition, __FILE__, __LINE__)
/* The call gives this status, and a message that contains these words. */
#define FAILS(call, status, words) expect(call, REMANENT_##status, words, #call, __FILE__, __LINE__)
#define GIVES(call, status) FAILS(call, status, "")
#define OK(call) GIVES(call, OK)
#define RUN(test) run(test, #test)

void check(int condition, const char *text, const char *file, int line);
void expect(int status, int expected, const char *words, const char *text, const char *file,
            int line);
void run(void (*test)(void), const char *name);

/* An open pool at POOL, and its map "map". */
typedef struct {
    remanent_pool *pool;
    remanent_map *map;
} fixture;

fixture set_up(const char *options, unsigned map_flags);
void tear_down(fixture);

/* These read through `txn`, or the map itself if that is null. */
int holds(remanent_txn *txn, remanent_map *map, const void *key, size_t key_len, const void *value,
          size_t value_len);
uint64_t count_of(remanent_txn *txn, remanent_map *map, unsigned flags, const void *low,
                  size_t low_len, const void *high, size_t high_len);
remanent_iter *scan(remanent_txn *txn, remanent_map *map, unsigned flags, const void *low,
                    size_t low_len, const void *high, size_t high_len);

typedef struct {
    const void *key, *value;
    size_t key_len, value_len;
} entry;

int next(remanent_iter *iter, entry *out);
/* Whether the rest of a scan is `expected`, written as "key=value key=value ". Closes it. */
int yields(remanent_iter *iter, const char *expected);

void test_arguments(void);
void test_entries(void);
void test_pools(void);
void test_scans(void);
void test_threads(void);
void test_transactions(void);

#endif
