#include "support.h"

#include <unistd.h>

static const char *current = "main";

void check(int condition, const char *text, const char *file, int line)
{
    if (condition)
        return;
    fprintf(stderr, "%s:%d: %s failed: %s\nlast error: %s\n", file, line, current, text,
            remanent_last_error());
    /* The handles that are still open would bury this under a report of leaks. */
    _exit(1);
}

void expect(int status, int expected, const char *words, const char *text, const char *file,
            int line)
{
    int is_right = status == expected && strstr(remanent_last_error(), words);
    if (!is_right)
        fprintf(stderr, "status %d; expected %d and \"%s\"\n", status, expected, words);
    check(is_right, text, file, line);
}

void run(void (*test)(void), const char *name)
{
    current = name;
    test();
    unlink(POOL);
}

fixture set_up(const char *options, unsigned map_flags)
{
    fixture made;
    OK(remanent_open_with(POOL, REMANENT_CREATE, options, &made.pool));
    OK(remanent_map_open_with(made.pool, "map", NULL, map_flags, &made.map));
    return made;
}

void tear_down(fixture old)
{
    OK(remanent_check(old.pool));
    remanent_map_close(old.map);
    OK(remanent_close(old.pool));
}

int holds(remanent_txn *txn, remanent_map *map, const void *key, size_t key_len, const void *value,
          size_t value_len)
{
    /* Of the exact size, so that the sanitizer sees a byte too many. */
    void *buffer = malloc(value_len);
    size_t len = SIZE_MAX;
    int status = txn ? remanent_txn_get(txn, map, key, key_len, buffer, value_len, &len)
                     : remanent_get(map, key, key_len, buffer, value_len, &len);
    int is_same = status == REMANENT_OK && len == value_len && memcmp(buffer, value, len) == 0;
    free(buffer);
    return is_same;
}

uint64_t count_of(remanent_txn *txn, remanent_map *map, unsigned flags, const void *low,
                  size_t low_len, const void *high, size_t high_len)
{
    uint64_t count = UINT64_MAX;
    OK(txn ? remanent_txn_count(txn, map, flags, low, low_len, high, high_len, &count)
           : remanent_count(map, flags, low, low_len, high, high_len, &count));
    return count;
}

remanent_iter *scan(remanent_txn *txn, remanent_map *map, unsigned flags, const void *low,
                    size_t low_len, const void *high, size_t high_len)
{
    remanent_iter *iter;
    OK(txn ? remanent_txn_iter_open(txn, map, flags, low, low_len, high, high_len, &iter)
           : remanent_iter_open(map, flags, low, low_len, high, high_len, &iter));
    return iter;
}

int next(remanent_iter *iter, entry *out)
{
    return remanent_iter_next(iter, &out->key, &out->key_len, &out->value, &out->value_len);
}

int yields(remanent_iter *iter, const char *expected)
{
    char text[256] = "";
    entry e;
    int status;
    while ((status = next(iter, &e)) == REMANENT_OK) {
        size_t used = strlen(text);
        snprintf(text + used, sizeof text - used, "%.*s=%.*s ", (int)e.key_len, (const char *)e.key,
                 (int)e.value_len, (const char *)e.value);
    }
    GIVES(status, NOT_FOUND);
    GIVES(next(iter, &e), NOT_FOUND);
    remanent_iter_close(iter);
    if (strcmp(text, expected) != 0)
        fprintf(stderr, "the scan gave \"%s\"\n", text);
    return strcmp(text, expected) == 0;
}
