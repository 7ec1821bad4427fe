/*
 * remanent: durable ordered maps in a mapped file. For C99 and later, and C++.
 * Build with `pkg-config --cflags --libs remanent`.
 *
 * These rules hold for every call.
 *
 * Status    A call that returns int gives REMANENT_OK, a positive answer, or a negative error. One
 *           that fails has changed no data, except as told at REMANENT_ERR_POISONED.
 * Bytes     A pointer must have as many bytes as its length says. The library keeps none of your
 *           pointers after a call. A length past its limit is refused before the pointer is read.
 * Strings   Paths, names and options end with a zero byte. All but paths are UTF-8.
 * Null      A null pointer with length 0 is the empty string. Any other null is
 *           REMANENT_ERR_INVALID_INPUT, except for `engine_or_null`. The calls that return void
 *           ignore a null.
 * Handles   A call that fails sets `*out` to null. Close each handle once, in any order: the others
 *           stay usable, and the file is closed and unlocked with the last one.
 * Threads   Any number of threads may use a pool, a map, or the reads of a read-only transaction at
 *           once. An iterator or any other transaction is for one thread at a time. No handle may
 *           be closed while a call on it runs.
 */
#ifndef REMANENT_H
#define REMANENT_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct remanent_pool remanent_pool; /* One file or DAX device, which holds named maps. */
typedef struct remanent_map remanent_map;
typedef struct remanent_iter remanent_iter;
typedef struct remanent_txn remanent_txn;

#define REMANENT_MAX_KEY_BYTES 4096u /* Also of a bound or a prefix. */
#define REMANENT_MAX_VALUE_BYTES 268435456u
#define REMANENT_MAX_NAME_BYTES 255u

/* ---- Statuses ---- */

#define REMANENT_OK 0
#define REMANENT_NOT_FOUND 1    /* There is no such key, or no further entry. */
#define REMANENT_SHORT_BUFFER 2 /* The value does not fit; `*value_len` has its length. */

/* A later release may add errors, so test for `status < 0`. */
#define REMANENT_ERR_OTHER (-1)               /* An error that has no code of its own. */
#define REMANENT_ERR_PANIC (-2)               /* A bug in the library. Close and reopen the pool. */
#define REMANENT_ERR_INVALID_INPUT (-3)       /* An argument makes no sense. */
#define REMANENT_ERR_IO (-4)                  /* The operating system refused a call. */
#define REMANENT_ERR_NOT_A_POOL (-5)          /* The file holds something else. */
#define REMANENT_ERR_UNSUPPORTED_VERSION (-6) /* The pool needs a later release. */
#define REMANENT_ERR_LOCKED (-7)              /* The pool is open in this or another process. */
#define REMANENT_ERR_READ_ONLY (-8)           /* A write to a read-only pool or transaction. */
#define REMANENT_ERR_FULL (-9)                /* No room. Reads and removes still work. */
#define REMANENT_ERR_TOO_LARGE (-10)          /* Past a limit above, or a transaction past 1 GiB. */
#define REMANENT_ERR_TYPE_MISMATCH (-11)      /* The index has other types or another engine. */
#define REMANENT_ERR_CORRUPT (-12)            /* The pool is damaged. */
/* A write failed halfway, and the pool takes no more until it has been closed and reopened. Each
 * write that failed with this error is then whole or absent. */
#define REMANENT_ERR_POISONED (-13)
#define REMANENT_ERR_NO_INDEX (-14)         /* The pool has no map of that name. */
#define REMANENT_ERR_NOT_DAX (-15)          /* `medium=dax` on a file that does not offer it. */
#define REMANENT_ERR_UNSAFE_SHUTDOWN (-16)  /* The DIMMs may have lost the last writes. */
#define REMANENT_ERR_FORKED (-17)           /* The other side of a fork has written or closed. */
#define REMANENT_ERR_UNDECODABLE (-18)      /* Stored bytes are not of the map's type. */
#define REMANENT_ERR_CONFLICT (-19)         /* What a transaction read has changed. Run it again. */
#define REMANENT_ERR_SNAPSHOT_TOO_OLD (-20) /* A transaction outlived `version_budget`. */

/* Describes this thread's latest status other than REMANENT_OK, and is empty before the first. The
 * text is UTF-8 and never null. It belongs to the thread, and the next such status overwrites it. */
const char *remanent_last_error(void);

/* ---- Pools ---- */

/* Give at most one. With none, the pool must exist, and is opened for writing. */
#define REMANENT_CREATE 0x1u     /* Create the pool if the file is missing or empty. */
#define REMANENT_CREATE_NEW 0x2u /* Create it, or fail. Only this formats a DAX device. */
#define REMANENT_READ_ONLY 0x4u  /* Never change the file. Others may read it too, but not write. */

/* Opens a pool, and recovers it if its last writer crashed. */
int remanent_open(const char *path, unsigned flags, remanent_pool **out);

/* The same with options, such as "medium=file,max_size=1G", or "" for none. They are not stored in
 * the pool. A SIZE is a number of bytes, which K, M, G or T may follow.
 *
 *   medium=auto|dax|file|emulated[:optane|pcm|stt-ram|reram]
 *   max_size=SIZE         The file does not grow past this. By default it grows as needed.
 *   initial_size=SIZE     What a new pool starts with.
 *   memory_budget=SIZE    Memory for written pages, on the medium `file`.
 *   version_budget=SIZE   Memory for the old values that open transactions need.
 *   wait_for_lock_ms=N    How long to wait for a pool that is open elsewhere. By default 0.
 *   deferred=true         On the medium `file`, writes may return before they are durable. A crash
 *                         can lose those since remanent_sync, but damages nothing.
 *   strict=true           Do not rely on the order in which stores to a cache line become durable.
 *   accept_unsafe_shutdown=true
 *                         Open despite REMANENT_ERR_UNSAFE_SHUTDOWN, if the deep check passes.
 */
int remanent_open_with(const char *path, unsigned flags, const char *options, remanent_pool **out);

/* Makes every write so far durable. Only a deferred pool needs it, and an emulated one on a disk. */
int remanent_sync(remanent_pool *pool);

/* Verifies the whole pool, and gives REMANENT_ERR_CORRUPT if it is damaged. Writers wait. */
int remanent_check(remanent_pool *pool);

/* Syncs, and frees the handle whatever the status. Close it last to learn of every failure: the
 * other handles close the file just as well, but return nothing. */
int remanent_close(remanent_pool *pool);

/* ---- Maps ---- */

/* Opens a map, or creates it. Its keys and values are any bytes. Keys sort as by memcmp, a prefix
 * before what extends it. With a null engine, a map of any engine opens, and a new one gets the
 * default. Otherwise it must have, or gets, the engine named, such as "hybrid", "vlab" or "wb". */
int remanent_map_open(remanent_pool *pool, const char *name, const char *engine_or_null,
                      remanent_map **out);

/* An integer key, bound or value is passed as the address of a uint64_t and the length 8. Such keys
 * sort as numbers. A map with both flags is the fastest and smallest. The two are stored with the
 * map, and must be the same whenever it is opened. */
#define REMANENT_U64_KEYS 0x100u
#define REMANENT_U64_VALUES 0x200u
#define REMANENT_MUST_EXIST 0x400u /* Give REMANENT_ERR_NO_INDEX instead of creating the map. */

/* As remanent_map_open, with any of the flags above. */
int remanent_map_open_with(remanent_pool *pool, const char *name, const char *engine_or_null,
                           unsigned flags, remanent_map **out);

/* Frees the handle. The entries stay in the pool. */
void remanent_map_close(remanent_map *map);

/* Inserts or overwrites. Like every write it is atomic, and durable when it returns. */
int remanent_put(remanent_map *map, const void *key, size_t key_len, const void *value,
                 size_t value_len);

/* Copies a key's value into `buffer`, with no terminator, and sets `*value_len` to its length. If
 * that is above `capacity`, it copies nothing and gives REMANENT_SHORT_BUFFER. For an absent key it
 * sets 0 and gives REMANENT_NOT_FOUND. The buffer may overlap the key. */
int remanent_get(remanent_map *map, const void *key, size_t key_len, void *buffer, size_t capacity,
                 size_t *value_len);

/* Gives REMANENT_OK or REMANENT_NOT_FOUND, without reading the value. */
int remanent_contains(remanent_map *map, const void *key, size_t key_len);

/* Removes a key, or gives REMANENT_NOT_FOUND. */
int remanent_remove(remanent_map *map, const void *key, size_t key_len);

/* ---- Scans and counts ---- */

/* The flags say which keys are selected: at most one for `low`, and one for `high`. A bound without
 * a flag must be empty, and leaves its end open. So `0, NULL, 0, NULL, 0` is the whole map. A range
 * that ends before it starts is empty. */
#define REMANENT_GE 0x10000u       /* key >= low */
#define REMANENT_GT 0x20000u       /* key > low */
#define REMANENT_LE 0x40000u       /* key <= high */
#define REMANENT_LT 0x80000u       /* key < high */
#define REMANENT_PREFIX 0x100000u  /* The key begins with low. Not with `high`, or integer keys. */
#define REMANENT_REVERSE 0x200000u /* From the highest key down. Counts ignore it. */

/* Counts the selected entries. The whole map's number is known; any other takes a scan. */
int remanent_count(remanent_map *map, unsigned flags, const void *low, size_t low_len,
                   const void *high, size_t high_len, uint64_t *count);

/* Begins a scan. It yields, once and in order, every selected key that is present throughout; a key
 * that is written meanwhile may or may not show. It blocks no writer, not even on its own thread. */
int remanent_iter_open(remanent_map *map, unsigned flags, const void *low, size_t low_len,
                       const void *high, size_t high_len, remanent_iter **out);

/* Gives the next entry, or REMANENT_NOT_FOUND at the end. The key and the value are the iterator's
 * own copies, valid until the next call on it. Integers among them are aligned. Once the scan has
 * met an error, every later call gives that error again. */
int remanent_iter_next(remanent_iter *iter, const void **key, size_t *key_len, const void **value,
                       size_t *value_len);

void remanent_iter_close(remanent_iter *iter);

/* ---- Transactions ---- */

/* Begins a transaction on all the maps of a pool. It reads them as they are at this instant, with
 * its own writes on top, and blocks no writer. `flags` is 0, or REMANENT_READ_ONLY for a snapshot,
 * which refuses writes and need not remember what it reads. */
int remanent_txn_begin(remanent_pool *pool, unsigned flags, remanent_txn **out);

/* Writes stay in memory until the commit. One that fails leaves the transaction as it was. A remove
 * does not read the key, and gives REMANENT_OK for an absent one too. */
int remanent_txn_put(remanent_txn *txn, remanent_map *map, const void *key, size_t key_len,
                     const void *value, size_t value_len);
int remanent_txn_remove(remanent_txn *txn, remanent_map *map, const void *key, size_t key_len);

/* The reads of a map, as the transaction sees it. An iterator sees the writes that were made before
 * it was opened, and may outlive the transaction. */
int remanent_txn_get(remanent_txn *txn, remanent_map *map, const void *key, size_t key_len,
                     void *buffer, size_t capacity, size_t *value_len);
int remanent_txn_contains(remanent_txn *txn, remanent_map *map, const void *key, size_t key_len);
int remanent_txn_count(remanent_txn *txn, remanent_map *map, unsigned flags, const void *low,
                       size_t low_len, const void *high, size_t high_len, uint64_t *count);
int remanent_txn_iter_open(remanent_txn *txn, remanent_map *map, unsigned flags, const void *low,
                           size_t low_len, const void *high, size_t high_len, remanent_iter **out);

/* Applies all of the writes durably, or none, and frees the handle whatever the status. It gives
 * REMANENT_ERR_CONFLICT if another write has changed a key, a range or a count that was read. A
 * transaction that only reads, or only writes, never conflicts. */
int remanent_txn_commit(remanent_txn *txn);

/* Discards the writes, and frees the handle. */
void remanent_txn_abort(remanent_txn *txn);

#ifdef __cplusplus
}
#endif

#endif
