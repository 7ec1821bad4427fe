/* One of the VLAB paper's mixes on a remanent table in the current directory; see `mixes`.
 *
 * Loads ROWS rows, then times as many statements, each of which commits, and prints the seconds.
 * The statements are drawn before the clock starts. Every answer is checked, and so is the table.
 */
#include <math.h>
#include <sqlite3.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { INSERT, REMOVE, UPDATE, READ, KINDS };
enum { MAX_BLOB_BYTES = 256 };

static const char *const texts[KINDS] = {
    [INSERT] = "INSERT INTO t VALUES (?1, ?2)",
    [REMOVE] = "DELETE FROM t WHERE id = ?1",
    [UPDATE] = "UPDATE t SET field = ?2 WHERE id = ?1",
    [READ] = "SELECT field FROM t WHERE id = ?1",
};

/* The version is the one to write, or the one that a read must find. */
struct step {
    uint32_t kind, row, version;
};

static sqlite3 *db;
static sqlite3_stmt *statements[KINDS];
static int blob_bytes;

static void require(int holds, const char *what) {
    if (holds) return;
    fprintf(stderr, "failed: %s (%s)\n", what, db ? sqlite3_errmsg(db) : "no connection");
    exit(1);
}

static void *allocate(size_t count, size_t size) {
    void *memory = calloc(count, size);
    require(memory != NULL, "out of memory");
    return memory;
}

/* SplitMix64's finalizer, which maps no two words to one. */
static uint64_t scatter(uint64_t word) {
    word = (word ^ word >> 30) * 0xbf58476d1ce4e5b9u;
    word = (word ^ word >> 27) * 0x94d049bb133111ebu;
    return word ^ word >> 31;
}

static double uniform(void) {
    static uint64_t drawn;
    return (scatter(++drawn * 0x9e3779b97f4a7c15u) >> 11) * 0x1p-53;
}

/* A rank below `count`, by the continuous form of Zipf's law with YCSB's skew. */
static uint32_t zipfian(uint32_t count) {
    const double power = 1 - 0.99;
    uint32_t rank = pow(1 + uniform() * (pow(count + 1, power) - 1), 1 / power) - 1;
    return rank < count ? rank : count - 1;
}

/* Draws `rows` steps that follow a load of as many rows, and returns how many rows they leave. */
static uint32_t plan(struct step *steps, uint32_t rows, const double *shares) {
    struct step *live = allocate(2 * (size_t)rows, sizeof *live);
    uint32_t count = rows, next = rows;
    for (uint32_t row = 0; row < rows; row++) live[row].row = row;
    for (uint32_t i = 0; i < rows; i++) {
        uint32_t kind = INSERT;
        for (double rest = uniform(); count > 0 && kind < READ && (rest -= shares[kind]) >= 0;) kind++;
        struct step *chosen = &live[kind == INSERT ? count++ : zipfian(count)];
        if (kind == INSERT) *chosen = (struct step){.row = next++};
        chosen->version += kind == UPDATE;
        steps[i] = (struct step){kind, chosen->row, chosen->version};
        if (kind == REMOVE) *chosen = live[--count];
    }
    free(live);
    return count;
}

static void run(struct step step) {
    uint64_t field[MAX_BLOB_BYTES / 8];
    for (int i = 0; 8 * i < blob_bytes; i++) field[i] = ((uint64_t)step.row << 32 | step.version) + i;
    sqlite3_stmt *statement = statements[step.kind];
    sqlite3_bind_int64(statement, 1, scatter(step.row + 1) >> 1);
    if (step.kind == READ) {
        require(sqlite3_step(statement) == SQLITE_ROW, "a row is missing");
        const void *found = sqlite3_column_blob(statement, 0);
        require(sqlite3_column_bytes(statement, 0) == blob_bytes && !memcmp(found, field, blob_bytes), "a row is wrong");
    } else if (step.kind != REMOVE) {
        sqlite3_bind_blob(statement, 2, field, blob_bytes, SQLITE_TRANSIENT);
    }
    require(sqlite3_step(statement) == SQLITE_DONE, texts[step.kind]);
    require(step.kind == READ || sqlite3_changes(db) == 1, "a write changed no row");
    sqlite3_reset(statement);
}

static void open_table(const char *extension, const char *engine) {
    char *error = NULL;
    sqlite3_config(SQLITE_CONFIG_MEMSTATUS, 0);
    require(sqlite3_open_v2(":memory:", &db, SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX, NULL) == SQLITE_OK, "opening");
    sqlite3_db_config(db, SQLITE_DBCONFIG_ENABLE_LOAD_EXTENSION, 1, NULL);
    int code = sqlite3_load_extension(db, extension, NULL, &error);
    require(code == SQLITE_OK, error);
    char *create = sqlite3_mprintf("CREATE VIRTUAL TABLE t USING remanent(pool='t.pool', engine=%Q,"
                                   " id INTEGER NOT NULL, field BLOB, PRIMARY KEY(id))", engine);
    require(sqlite3_exec(db, create, NULL, NULL, NULL) == SQLITE_OK, create);
    sqlite3_free(create);
    for (int kind = 0; kind < KINDS; kind++)
        require(sqlite3_prepare_v2(db, texts[kind], -1, &statements[kind], NULL) == SQLITE_OK, texts[kind]);
}

static void close_table(uint32_t rows) {
    sqlite3_stmt *count;
    require(sqlite3_prepare_v2(db, "SELECT count(field) FROM t", -1, &count, NULL) == SQLITE_OK, "counting");
    require(sqlite3_step(count) == SQLITE_ROW && sqlite3_column_int64(count, 0) == rows, "the count is wrong");
    sqlite3_finalize(count);
    for (int kind = 0; kind < KINDS; kind++) sqlite3_finalize(statements[kind]);
    require(sqlite3_close(db) == SQLITE_OK, "closing");
}

int main(int argc, char **argv) {
    require(argc == 8, "usage: mixes EXTENSION ENGINE ROWS BLOB_BYTES INSERTS REMOVES UPDATES, the last three as shares");
    long rows = atol(argv[3]);
    blob_bytes = atoi(argv[4]);
    require(rows > 0 && rows <= INT32_MAX, "ROWS must be 1 to 2147483647");
    require(blob_bytes >= 8 && blob_bytes <= MAX_BLOB_BYTES, "BLOB_BYTES must be 8 to 256");
    const double shares[] = {[INSERT] = atof(argv[5]), [REMOVE] = atof(argv[6]), [UPDATE] = atof(argv[7])};
    struct step *steps = allocate(rows, sizeof *steps);
    uint32_t left = plan(steps, rows, shares);

    open_table(argv[1], argv[2]);
    for (uint32_t row = 0; row < rows; row++) run((struct step){INSERT, row, 0});
    struct timespec start, end;
    clock_gettime(CLOCK_MONOTONIC, &start);
    for (uint32_t i = 0; i < rows; i++) run(steps[i]);
    clock_gettime(CLOCK_MONOTONIC, &end);
    close_table(left);
    printf("%.9f\n", end.tv_sec - start.tv_sec + (end.tv_nsec - start.tv_nsec) * 1e-9);
    free(steps);
    return 0;
}
