"""Every refusal names its cause, and changes nothing."""

import ctypes
import os
import shutil
import sqlite3
import subprocess
from pathlib import Path

from support import EXTENSION, Scratch, remanent, rows

KEY = "k INTEGER PRIMARY KEY"


class Errors(Scratch):
    def refuses(self, db, arguments, cause, code=None):
        self.fails(db, f"CREATE VIRTUAL TABLE t USING remanent({arguments})", cause, code)

    def test_a_second_copy_of_sqlite(self):
        db = self.connect()
        mapped = Path("/proc/self/maps").read_text().split()
        library = next(name for name in mapped if "/libsqlite3.so" in name)
        other = ctypes.CDLL(shutil.copy(library, Path("other.so").absolute()), os.RTLD_DEEPBIND)
        handle, message = ctypes.c_void_p(), ctypes.c_char_p()
        self.assertEqual(other.sqlite3_open(b":memory:", ctypes.byref(handle)), 0)
        self.addCleanup(other.sqlite3_close, handle)
        other.sqlite3_enable_load_extension(handle, 1)
        code = other.sqlite3_load_extension(handle, EXTENSION.encode(), None, ctypes.byref(message))
        self.assertNotEqual(code, 0)
        self.assertIn(b"another copy of SQLite", message.value)
        db.script(f"CREATE VIRTUAL TABLE t USING remanent(pool=p, {KEY}); INSERT INTO t VALUES (1)")
        self.assertEqual(rows(db, "SELECT k FROM t"), [(1,)])

    def test_bad_arguments(self):
        db = self.connect()
        for arguments, cause in {
            KEY: "pool='FILE' is missing",
            f"pool='', {KEY}": "pool is empty",
            f"pool=p, pool=q, {KEY}": "given twice",
            f"pool='p' 'q', {KEY}": "expected a comma",
            f"pool=p, size=1, {KEY}": 'unknown argument "size"',
            f"pool=p, engine=turbo, {KEY}": "turbo",
            "pool=p": "give columns",
            f"pool=p, index=i, {KEY}": "takes no columns",
            "pool=p, index=i": "No such file",
            f"pool='no/such/p', {KEY}": "no/such/p",
            "pool=p, k": "needs a PRIMARY KEY",
            f"pool=p, {KEY}, PRIMARY KEY(k)": "more than one PRIMARY KEY",
            "pool=p, k, PRIMARY KEY(j)": "no such column in the PRIMARY KEY: j",
            "pool=p, k, PRIMARY KEY(k, K)": "twice",
            "pool=p, k, PRIMARY KEY(k + 1)": 'expected "\\)"',
            f"pool=p, {KEY}, K": "duplicate column name",
            f"pool=p, {KEY}, remanent_key": "reserved",
            f"pool=p, {KEY}, v COLLATE klingon": "collation klingon",
            f"pool=p, {KEY}, v INT DEFAULT 1": "DEFAULT is not supported",
            f"pool=p, {KEY}, v CHECK(v > 0)": "CHECK is not supported",
            f"pool=p, {KEY}, CONSTRAINT c CHECK(k > 0)": "CHECK is not supported",
            f"pool=p, {KEY}, v TEXT UNIQUE": "UNIQUE is not supported",
            f"pool=p, {KEY}, v, UNIQUE(v)": "UNIQUE is not supported",
            f"pool=p, {KEY}, v REFERENCES o": "FOREIGN KEY is not supported",
            f"pool=p, {KEY}, v AS (k + 1)": "GENERATED column is not supported",
            f"pool=p, {KEY} AUTOINCREMENT": "AUTOINCREMENT is not supported",
            f"pool=p, {KEY} ON CONFLICT REPLACE": "ON CONFLICT is not supported",
            f"pool=p, {KEY}, v TEXT HIDDEN": "HIDDEN is not supported",
        }.items():
            self.refuses(db, arguments, cause)
        self.assertEqual(os.listdir(), [])

    def test_another_schema_or_engine(self):
        self.connect(":memory:", "t").execute("INSERT INTO t VALUES (1, 1)")
        db = self.connect()
        for columns in KEY, f"{KEY}, v TEXT", f"{KEY}, w", f"{KEY} DESC, v", f"{KEY}, v NOT NULL":
            self.refuses(db, f"pool=p.pool, {columns}", 'schema of table "t" differs.*"v" BLOB')
        self.refuses(db, f"pool=p.pool, engine=wb, {KEY}, v", "engine hybrid, not wb")
        self.create(db, "t")
        self.assertEqual(rows(db, "SELECT * FROM t"), [(1, 1)])

    def test_a_table_that_was_replaced_meanwhile(self):
        self.connect("a.db", "t").close()
        other = self.connect(":memory:", "t")
        other.execute("DROP TABLE t")
        db = self.connect("a.db")
        self.fails(db, "SELECT * FROM t", 'has no table "t"')
        self.create(other, "t", "x PRIMARY KEY")
        other.execute("INSERT INTO t VALUES (7)")
        self.fails(db, "DELETE FROM t", "schema of table")
        db.execute("DROP TABLE t")
        self.assertEqual(rows(other, "SELECT * FROM t"), [(7,)])

    def test_an_index_that_is_not_a_table(self):
        remanent("put", "p.pool", "t", "a", "b")
        db = self.connect()
        self.refuses(db, f"pool=p.pool, {KEY}", "not a table")
        self.refuses(db, "pool=p.pool, index=u", 'no index "u".*"t"')
        db.execute("CREATE VIRTUAL TABLE t USING remanent(pool=p.pool, index=t)")
        for write in "INSERT INTO t VALUES (1, 1)", "UPDATE t SET value = 1", "DELETE FROM t":
            self.fails(db, write, "read-only", "SQLITE_READONLY")
        db.execute("DROP TABLE t")
        self.assertEqual(remanent("get", "p.pool", "t", "a").strip(), "b")

    def test_a_locked_pool(self):
        self.connect(":memory:", "t")
        create = f"CREATE VIRTUAL TABLE t USING remanent(pool=p.pool, {KEY}, v)"
        shell = subprocess.run(["sqlite3", ":memory:", f".load '{EXTENSION}'", create], capture_output=True, text=True)
        self.assertNotEqual(shell.returncode, 0)
        self.assertIn('"p.pool" is locked', shell.stderr)

    def test_a_file_that_is_no_pool(self):
        Path("p").write_text("text\n" * 20000)
        self.refuses(self.connect(), f"pool=p, {KEY}", "not a remanent pool", "SQLITE_CANTOPEN")

    def test_a_damaged_pool(self):
        db = self.connect("a.db", "t")
        db.execute("INSERT INTO t VALUES (1, 'a value that is easy to find')")
        db.close()
        pool = Path("p.pool")
        pool.write_bytes(pool.read_bytes().replace(b"easy", b"hard"))
        self.fails(self.connect("a.db"), "SELECT * FROM t", "p.pool.* is damaged", "SQLITE_CORRUPT_VTAB")

    def test_a_row_that_another_program_wrote(self):
        self.connect("a.db", "t").close()
        remanent("put", "p.pool", "t", "0x1000", "0x0a7f")
        self.fails(self.connect("a.db"), "SELECT * FROM t", "not in the format", "SQLITE_CORRUPT_VTAB")

    def test_a_key_past_the_limit(self):
        db = self.connect(":memory:", "t")
        long = "printf('%.5000c', 'x')"
        db.script("BEGIN; INSERT INTO t VALUES (1, 1)")
        self.fails(db, f"INSERT INTO t VALUES (2, 2), ({long}, 3)", "key of .* past the limit", "SQLITE_TOOBIG")
        self.fails(db, f"UPDATE t SET k = {long} WHERE k = 1", "past the limit", "SQLITE_TOOBIG")
        db.execute("COMMIT")
        self.assertEqual(rows(db, f"SELECT * FROM t WHERE k = {long}"), [])
        self.assertEqual(rows(db, f"SELECT * FROM t WHERE k < {long}"), [(1, 1)])

    def test_the_extensions_own_names(self):
        db = self.connect(":memory:", "t")
        db.execute("INSERT INTO t VALUES (1, 1)")
        self.fails(db, "UPDATE t SET remanent_key = x'00'", "cannot be written")
        self.fails(db, "INSERT INTO t(k, remanent_key) VALUES (2, 2)", "cannot be written")
        self.fails(db, "SELECT * FROM remanent_transaction", "own use")
        db.execute("CREATE TABLE remanent_transaction(x)")
        self.assertRaises(sqlite3.Error, db.execute, "DROP TABLE t")
        self.assertEqual(rows(db, "SELECT * FROM t"), [(1, 1)])

    def test_a_database_in_utf16(self):
        db = self.connect()
        db.execute("PRAGMA encoding = 'UTF-16'")
        self.refuses(db, f"pool=p, {KEY}", "UTF-8")
