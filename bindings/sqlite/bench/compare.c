/* A remanent table beside SQLite's own WITHOUT ROWID table, in the current directory; see `run`.
 *
 * Each has a database file and a connection of its own, with the same settings. They take turns,
 * and the median round counts. Every row that is read is checked, and so is each table at the end.
 */
#include <sqlite3.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { ROUNDS = 5, RANGE_ROWS = 10, ORDERS_A_CUSTOMER = 20, NOTE_BYTES = 32, CALLS_A_CLOCK = 8 };
enum { THEIRS, OURS, SIDES };
enum { LOOKUP, RANGE, UPDATE, INSERT, WORKLOADS };

static const char *const workload_names[] = {"lookup", "range of 10", "update, commit", "insert, commit"};

/* Statements take the customer as ?1, the id as ?2, the total as ?3 and the note as ?4. */
static const struct shape {
    const char *name, *key, *match;
} shapes[] = {
    {"integer", "id", ""},
    {"text+integer", "customer, id", "customer = ?1 AND "},
};

struct side {
    sqlite3 *db;
    sqlite3_stmt *statements[WORKLOADS];
    uint64_t random;
    /* What the table must hold. */
    int64_t inserted;
    double *totals;
};

static struct {
    const char *extension, *synchronous, *locking;
    int64_t rows;
    double seconds;
} settings;

/* Loaded rows have ids this far apart, and inserts land between them. */
static const int64_t id_step = 1 << 20;
static const char note[NOTE_BYTES] = "to be left with the neighbour";
static char (*customers)[16];

static void require(const struct side *side, int holds, const char *what) {
    if (!holds) {
        fprintf(stderr, "failed: %s (%s)\n", what, side ? sqlite3_errmsg(side->db) : "no connection");
        exit(1);
    }
}

/* These two free `sql`. */
static void execute(struct side *side, char *sql) {
    require(side, sqlite3_exec(side->db, sql, NULL, NULL, NULL) == SQLITE_OK, sql);
    sqlite3_free(sql);
}

static sqlite3_stmt *prepare(struct side *side, char *sql) {
    sqlite3_stmt *statement;
    int code = sqlite3_prepare_v3(side->db, sql, -1, SQLITE_PREPARE_PERSISTENT, &statement, NULL);
    require(side, code == SQLITE_OK, sql);
    sqlite3_free(sql);
    return statement;
}

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + time.tv_nsec * 1e-9;
}

static int64_t random_row(struct side *side) {
    side->random = side->random * 6364136223846793005u + 1442695040888963407u;
    return (side->random >> 33) % settings.rows;
}

static void bind_key(sqlite3_stmt *statement, int64_t row, int64_t offset) {
    sqlite3_bind_text(statement, 1, customers[row / ORDERS_A_CUSTOMER], -1, SQLITE_STATIC);
    sqlite3_bind_int64(statement, 2, row * id_step + offset);
}

static void write_row(struct side *side, int workload, int64_t row, int64_t offset, double total) {
    sqlite3_stmt *statement = side->statements[workload];
    bind_key(statement, row, offset);
    sqlite3_bind_double(statement, 3, total);
    require(side, sqlite3_step(statement) == SQLITE_DONE && sqlite3_changes(side->db) == 1, "a write");
    sqlite3_reset(statement);
}

static void read_rows(struct side *side, int workload, int64_t first, int count) {
    sqlite3_stmt *statement = side->statements[workload];
    bind_key(statement, first, 0);
    for (int64_t row = first; row < first + count; row++) {
        require(side, sqlite3_step(statement) == SQLITE_ROW, "a row is missing");
        int is_right = sqlite3_column_int64(statement, 0) == row * id_step &&
                       sqlite3_column_double(statement, 1) == side->totals[row] &&
                       sqlite3_column_bytes(statement, 2) == NOTE_BYTES &&
                       memcmp(sqlite3_column_blob(statement, 2), note, NOTE_BYTES) == 0;
        require(side, is_right, "a row is wrong");
    }
    require(side, sqlite3_step(statement) == SQLITE_DONE, "a row too many");
    sqlite3_reset(statement);
}

static void call(struct side *side, int workload) {
    int64_t row = random_row(side);
    if (workload == LOOKUP) {
        read_rows(side, LOOKUP, row, 1);
    } else if (workload == RANGE) {
        read_rows(side, RANGE, row - row % RANGE_ROWS, RANGE_ROWS);
    } else if (workload == UPDATE) {
        write_row(side, UPDATE, row, 0, side->totals[row] += 1);
    } else {
        write_row(side, INSERT, row, 1 + side->inserted++ % (id_step - 1), 0);
    }
}

/* Microseconds a call. */
static double take_turn(struct side *side, int workload) {
    double start = now(), elapsed;
    int64_t calls = 0;
    do {
        for (int i = 0; i < CALLS_A_CLOCK; i++, calls++) call(side, workload);
    } while ((elapsed = now() - start) < settings.seconds);
    return elapsed * 1e6 / calls;
}

static void open_side(struct side *side, int which, const struct shape *shape) {
    static const char columns[] = "customer TEXT NOT NULL, id INTEGER NOT NULL, total REAL, note BLOB";
    char path[64];
    snprintf(path, sizeof path, "%s-%d.db", shape->name, which);
    *side = (struct side){.random = 1, .totals = calloc(settings.rows, sizeof(double))};
    require(NULL, side->totals != NULL, "out of memory");
    int flags = SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX;
    require(side, sqlite3_open_v2(path, &side->db, flags, NULL) == SQLITE_OK, path);
    execute(side, sqlite3_mprintf("PRAGMA locking_mode = %s; PRAGMA journal_mode = WAL; PRAGMA synchronous = %s;"
                                  "PRAGMA cache_size = -262144; PRAGMA temp_store = MEMORY",
                                  settings.locking, settings.synchronous));
    if (which == OURS) {
        char *error = NULL;
        sqlite3_db_config(side->db, SQLITE_DBCONFIG_ENABLE_LOAD_EXTENSION, 1, NULL);
        int code = sqlite3_load_extension(side->db, settings.extension, NULL, &error);
        require(side, code == SQLITE_OK, error);
        execute(side, sqlite3_mprintf("CREATE VIRTUAL TABLE t USING remanent(pool='%q.pool', %s, PRIMARY KEY(%s))",
                                      shape->name, columns, shape->key));
    } else {
        execute(side, sqlite3_mprintf("CREATE TABLE t(%s, PRIMARY KEY(%s)) WITHOUT ROWID", columns, shape->key));
    }

    static const char *const templates[WORKLOADS] = {
        [LOOKUP] = "SELECT id, total, note FROM t WHERE %sid = ?2",
        [RANGE] = "SELECT id, total, note FROM t WHERE %sid >= ?2 ORDER BY id LIMIT 10",
        [UPDATE] = "UPDATE t SET total = ?3 WHERE %sid = ?2",
        [INSERT] = "INSERT INTO t VALUES (?1, ?2, ?3, ?4)",
    };
    for (int workload = 0; workload < WORKLOADS; workload++)
        side->statements[workload] = prepare(side, sqlite3_mprintf(templates[workload], shape->match));
    sqlite3_bind_blob(side->statements[INSERT], 4, note, NOTE_BYTES, SQLITE_STATIC);

    execute(side, sqlite3_mprintf("BEGIN"));
    for (int64_t row = 0; row < settings.rows; row++) write_row(side, INSERT, row, 0, side->totals[row] = row + 0.5);
    execute(side, sqlite3_mprintf("COMMIT; PRAGMA wal_checkpoint(RESTART)"));
}

static void close_side(struct side *side) {
    double sum = 0;
    for (int64_t row = 0; row < settings.rows; row++) sum += side->totals[row];
    sqlite3_stmt *summary = prepare(side, sqlite3_mprintf("SELECT count(*), sum(total) FROM t"));
    require(side, sqlite3_step(summary) == SQLITE_ROW, "the summary");
    require(side, sqlite3_column_int64(summary, 0) == settings.rows + side->inserted, "an insert is lost");
    require(side, sqlite3_column_double(summary, 1) == sum, "an update is lost");
    sqlite3_finalize(summary);
    for (int workload = 0; workload < WORKLOADS; workload++) sqlite3_finalize(side->statements[workload]);
    require(side, sqlite3_close(side->db) == SQLITE_OK, "closing");
    free(side->totals);
}

static int ascending(const void *one, const void *other) {
    double a = *(const double *)one, b = *(const double *)other;
    return (a > b) - (a < b);
}

static double median(double *figures) {
    qsort(figures, ROUNDS, sizeof *figures, ascending);
    return figures[ROUNDS / 2];
}

static void compare(const struct shape *shape) {
    struct side sides[SIDES];
    for (int which = 0; which < SIDES; which++) open_side(&sides[which], which, shape);
    for (int workload = 0; workload < WORKLOADS; workload++) {
        double micros[SIDES][ROUNDS];
        for (int round = 0; round < ROUNDS; round++)
            for (int turn = 0; turn < SIDES; turn++) {
                int which = (round + turn) % SIDES;
                micros[which][round] = take_turn(&sides[which], workload);
            }
        double theirs = median(micros[THEIRS]), ours = median(micros[OURS]);
        printf("  %-13s %-15s %10.2f %12.2f %6.2fx\n", shape->name, workload_names[workload], theirs, ours,
               theirs / ours);
    }
    for (int which = 0; which < SIDES; which++) close_side(&sides[which]);
}

int main(int argc, char **argv) {
    require(NULL, argc == 6, "usage: compare EXTENSION ROWS SECONDS SYNCHRONOUS LOCKING");
    settings.extension = argv[1];
    settings.rows = atoll(argv[2]);
    settings.seconds = atof(argv[3]);
    settings.synchronous = argv[4];
    settings.locking = argv[5];
    require(NULL, settings.rows > 0 && settings.rows % ORDERS_A_CUSTOMER == 0, "ROWS must be a multiple of 20");
    sqlite3_config(SQLITE_CONFIG_MEMSTATUS, 0);

    int count = settings.rows / ORDERS_A_CUSTOMER;
    require(NULL, (customers = calloc(count, sizeof *customers)) != NULL, "out of memory");
    for (int i = 0; i < count; i++) snprintf(customers[i], sizeof *customers, "name%07d", i);

    printf("  %-13s %-15s %10s %12s %7s\n", "key", "statement", "SQLite us", "remanent us", "ratio");
    for (size_t i = 0; i < sizeof shapes / sizeof *shapes; i++) compare(&shapes[i]);
    free(customers);
    return 0;
}
