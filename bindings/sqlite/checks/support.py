"""What the checks share: the built files, a scratch directory and connections."""

import json
import os
import sqlite3
import subprocess
import tempfile
import unittest
from pathlib import Path

BUILD = Path(os.environ["REMANENT_BUILD"])
EXTENSION = str(BUILD / "libremanent_sqlite")
SEED = int(os.environ.get("REMANENT_SEED", "1"))

# Around every edge of affinity, of collation and of the key's encoding.
VALUES = [
    None, 0, 1, 2, 3, 5, -1, -2, 255, 256, -256, -257, 2**53, 2**53 + 1, 2**63 - 1, -(2**63),
    0.0, -0.0, 1.0, 1.5, -1.5, 0.1, 0.1 + 0.2, 2.0**53, 2.0**63, -(2.0**63), 1e300, -1e300,
    float("inf"), float("-inf"),
    "", " ", "1", "01", "1.0", " 1 ", "1.5", "2", "1e0", "0.3", "-1", "9007199254740993", "Inf",
    "a", "A", "a ", "A  ", "ab", "b", "a\0", "a\0b", "A\0c", "é", "É",
    b"", b"\0", b"\0\0", b"\0\1", b"1", b"a", b"\xff",
]


class Connection(sqlite3.Connection):
    def script(self, statements):
        """Unlike `executescript`, this does not commit first."""
        for statement in statements.split(";"):
            self.execute(statement).fetchall()


def connect(path=":memory:"):
    db = sqlite3.connect(path, isolation_level=None, factory=Connection)
    db.enable_load_extension(True)
    db.load_extension(EXTENSION)
    return db


def rows(db, sql, *parameters):
    return db.execute(sql, parameters).fetchall()


def remanent(*arguments):
    command = [BUILD / "remanent", *arguments]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def plan(db, sql):
    return "; ".join(step[3] for step in rows(db, "EXPLAIN QUERY PLAN " + sql))


class Scratch(unittest.TestCase):
    """Runs each test in an empty directory, on tmpfs unless `parent` says otherwise."""

    parent = "/dev/shm"

    def setUp(self):
        directory = tempfile.TemporaryDirectory(dir=self.parent)
        self.addCleanup(directory.cleanup)
        self.addCleanup(os.chdir, os.getcwd())
        os.chdir(directory.name)

    def connect(self, path=":memory:", *tables):
        """A connection with tables of the columns k and v, all in p.pool."""
        db = connect(path)
        self.addCleanup(db.close)
        for table in tables:
            self.create(db, table)
        return db

    def create(self, db, table, columns="k INTEGER PRIMARY KEY, v", pool="p.pool"):
        db.execute(f"CREATE VIRTUAL TABLE {table} USING remanent(pool='{pool}', {columns})")

    def fails(self, db, sql, cause, code=None):
        with self.assertRaisesRegex(sqlite3.Error, cause, msg=sql) as caught:
            rows(db, sql)
        if code:
            self.assertEqual(caught.exception.sqlite_errorname, code)

    def maps(self):
        """The names of the pool's maps, but for its list of tables. The pool must be closed."""
        remanent("check", "p.pool")
        indexes = json.loads(remanent("info", "p.pool", "--json"))["indexes"]
        return sorted({index["name"] for index in indexes} - {"remanent_schema"})
