"""Isolation, conflicts, and commits that fail."""

import os
import signal
import sqlite3
import threading

from support import EXTENSION, Scratch, connect, rows


class Transactions(Scratch):
    foreign_keys = 0

    def setUp(self):
        super().setUp()
        self.one, self.other = self.connect("one.db", "t", "u"), self.connect(":memory:", "t", "u")
        self.one.execute(f"PRAGMA foreign_keys = {self.foreign_keys}")
        self.one.execute("INSERT INTO t VALUES (1, 10)")

    def value(self, db):
        return rows(db, "SELECT v FROM t WHERE k = 1")[0][0]

    def test_a_commit_shows_in_all_tables_at_once(self):
        self.one.script("BEGIN; UPDATE t SET v = 11; INSERT INTO u VALUES (1, 1)")
        both = "SELECT v, (SELECT count(*) FROM u) FROM t"
        self.assertEqual(rows(self.other, both), [(10, 0)])
        self.one.execute("COMMIT")
        self.assertEqual(rows(self.other, both), [(11, 1)])

    def test_reads_repeat_within_a_transaction_and_not_across_two(self):
        for round, end in enumerate(["COMMIT", "ROLLBACK", "COMMIT"]):
            self.one.execute("BEGIN")
            self.assertEqual(self.value(self.one), 10 + round)
            self.other.execute("UPDATE t SET v = v + 1")
            self.one.script("SAVEPOINT s; ROLLBACK TO s; RELEASE s")
            self.assertEqual(self.value(self.one), 10 + round)
            self.one.execute(end)
        self.one.script("BEGIN; UPDATE t SET v = v + 1; COMMIT")
        self.assertEqual(self.value(self.other), 14)

    def test_a_read_before_the_first_write_is_validated(self):
        self.one.execute("BEGIN")
        seen = self.value(self.one)
        self.other.execute("UPDATE t SET v = 20")
        self.one.execute("INSERT INTO u VALUES (1, ?)", [seen])
        for _ in range(3):
            self.fails(self.one, "COMMIT", "changed since the transaction read it", "SQLITE_BUSY")
        self.one.execute("ROLLBACK")
        self.assertEqual(rows(self.one, "SELECT * FROM u"), [])
        self.assertEqual(self.value(self.one), 20)

    def test_a_conflict_takes_back_the_native_writes_too(self):
        self.one.script("CREATE TABLE n(x); BEGIN; INSERT INTO n VALUES (1); INSERT INTO t VALUES (2, 1)")
        self.other.execute("INSERT INTO t VALUES (2, 2)")
        self.fails(self.one, "COMMIT", "roll back", "SQLITE_BUSY")
        self.one.execute("ROLLBACK")
        self.assertEqual(rows(self.one, "SELECT (SELECT count(*) FROM n), v FROM t WHERE k = 2"), [(0, 2)])

    def test_writes_to_other_keys_do_not_conflict(self):
        self.one.script("BEGIN; UPDATE t SET v = 11 WHERE k = 1")
        self.other.execute("INSERT INTO t VALUES (2, 2)")
        self.one.execute("COMMIT")
        self.assertEqual(rows(self.other, "SELECT v FROM t"), [(11,), (2,)])

    def test_a_read_leaves_the_connection_as_it_was(self):
        self.one.script("""
            CREATE TABLE parent(id PRIMARY KEY); CREATE TABLE child(id REFERENCES parent);
            BEGIN; INSERT INTO parent VALUES (1), (2); SELECT * FROM t""")
        self.assertEqual(rows(self.one, "SELECT changes()"), [(2,)])
        if self.foreign_keys:
            self.fails(self.one, "INSERT INTO child VALUES (3)", "FOREIGN KEY")

    def test_a_table_that_joins_late_honours_earlier_savepoints(self):
        self.one.script("""
            SAVEPOINT a; INSERT INTO t VALUES (2, 2); SAVEPOINT b; INSERT INTO t VALUES (3, 3);
            SAVEPOINT c; INSERT INTO u VALUES (1, 1); ROLLBACK TO b; INSERT INTO u VALUES (2, 2); RELEASE a""")
        self.assertEqual(rows(self.other, "SELECT k FROM t UNION ALL SELECT -k FROM u"), [(1,), (2,), (-2,)])

    def test_a_reader_of_the_database_file_cannot_split_a_commit(self):
        self.one.execute("PRAGMA busy_timeout = 20")
        reader = self.connect("one.db")
        reader.script("BEGIN; SELECT * FROM sqlite_master")
        self.fails(self.one, "UPDATE t SET v = 11", "database is locked", "SQLITE_BUSY")
        self.one.script("BEGIN; UPDATE t SET v = v + 2")
        self.fails(self.one, "COMMIT", "database is locked", "SQLITE_BUSY")
        self.assertEqual(self.value(self.other), 10)
        reader.execute("COMMIT")
        self.one.execute("COMMIT")
        self.assertEqual(self.value(reader), 12)

    def test_loading_again_keeps_one_transaction(self):
        self.one.load_extension(EXTENSION)
        self.one.script("""
            CREATE VIRTUAL TABLE raw USING remanent(pool='p.pool', index='t'); BEGIN; DELETE FROM t""")
        self.assertEqual(rows(self.one, "SELECT count(*) FROM raw"), [(0,)])

    def test_a_cursor_goes_on_across_writes_commits_and_rollbacks(self):
        self.one.execute("CREATE TABLE n(k INTEGER PRIMARY KEY, v) WITHOUT ROWID")
        for order in "", " DESC":
            seen = {}
            for table in "nu":
                self.one.executemany(f"REPLACE INTO {table} VALUES (?, 0)", [[k] for k in range(40)])
                seen[table] = []
                for k, v in self.one.execute(f"SELECT * FROM {table} ORDER BY k{order}"):
                    seen[table].append((k, v))
                    ahead = k + (-3 if order else 3)
                    self.one.execute("BEGIN")
                    self.one.execute(f"DELETE FROM {table} WHERE k IN (?, ?) AND k % 5 = 0", [k, ahead])
                    self.one.execute(f"UPDATE {table} SET v = ? WHERE k = ?", [k, ahead])
                    self.one.execute("COMMIT" if k % 2 else "ROLLBACK")
            self.assertEqual(seen["u"], seen["n"])


class WithForeignKeys(Transactions):
    """The end of a transaction that has only read is then told in another way."""

    foreign_keys = 1


class OnDisk(Scratch):
    parent = "/var/tmp"

    def test_threads_lose_no_transfer(self):
        db = self.connect(":memory:", "t")
        db.execute("INSERT INTO t VALUES (1, 0), (2, 0)")
        os.symlink("p.pool", "link.pool")

        def transfer(pool):
            own, done = connect(), 0
            self.create(own, "t", pool=pool)
            while done < 40:
                try:
                    own.execute("BEGIN")
                    [(seen,)] = rows(own, "SELECT v FROM t WHERE k = 1")
                    own.execute("UPDATE t SET v = ? WHERE k = 1", [seen + 1])
                    own.execute("UPDATE t SET v = v - 1 WHERE k = 2")
                    own.execute("COMMIT")
                    done += 1
                except sqlite3.OperationalError as error:
                    self.assertEqual(error.sqlite_errorname, "SQLITE_BUSY")
                    own.execute("ROLLBACK")
            own.close()

        threads = [threading.Thread(target=transfer, args=[it]) for it in ["p.pool", "./p.pool", "link.pool"]]
        for thread in threads:
            thread.start()
        while any(thread.is_alive() for thread in threads):
            self.assertEqual(rows(db, "SELECT a.v + b.v FROM t a, t b WHERE a.k = 1 AND b.k = 2"), [(0,)])
            threads[0].join(0.002)
        self.assertEqual(rows(db, "SELECT v FROM t"), [(120,), (-120,)])

    def test_a_killed_process_leaves_just_what_it_committed(self):
        child = os.fork()
        if child == 0:
            try:
                db = self.connect("a.db", "t")
                db.script("INSERT INTO t VALUES (1, 1); BEGIN; INSERT INTO t VALUES (2, 2); DROP TABLE t")
                self.create(db, "u")
                os.kill(os.getpid(), signal.SIGKILL)
            finally:
                os._exit(1)
        self.assertEqual(os.waitpid(child, 0)[1], signal.SIGKILL)
        self.assertEqual(self.maps(), ["t", "u"])
        db = self.connect("a.db")
        self.assertEqual(rows(db, "SELECT * FROM t"), [(1, 1)])
        db.close()
        self.assertEqual(self.maps(), ["t"])
