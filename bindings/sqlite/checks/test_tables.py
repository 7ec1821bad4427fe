"""Creating, renaming and dropping tables, their query plans, and their stored format."""

import os
import subprocess
from pathlib import Path

from support import EXTENSION, Scratch, plan, rows

EXAMPLES = Path(__file__).resolve().parent.parent / "examples"


class Lifecycle(Scratch):
    def setUp(self):
        super().setUp()
        self.db = self.connect("a.db", "t")
        self.db.execute("INSERT INTO t VALUES (1, 'kept')")

    def is_kept(self, db, table="t"):
        self.assertEqual(rows(db, f"SELECT * FROM {table}"), [(1, "kept")])

    def leaves(self, *maps):
        self.db.close()
        self.assertEqual(self.maps(), list(maps))

    def test_a_new_database_takes_over_the_rows(self):
        self.db.close()
        db = self.connect()
        self.create(db, "T", '"K" int not null, v blob, constraint id primary key(k asc)')
        self.is_kept(db)

    def test_drop_frees_the_map(self):
        self.db.execute("DROP TABLE t")
        self.assertEqual(self.maps(), [])
        self.create(self.db, "t", "other TEXT PRIMARY KEY")
        self.assertEqual(rows(self.db, "SELECT * FROM t"), [])
        self.leaves("t")

    def test_a_drop_can_be_rolled_back(self):
        for start, end in ("BEGIN", "ROLLBACK"), ("BEGIN; SAVEPOINT s", "ROLLBACK TO s; COMMIT"):
            self.db.script(f"{start}; INSERT INTO t VALUES (2, 2); DROP TABLE t")
            self.create(self.db, "t", "x TEXT PRIMARY KEY")
            self.db.script(f"INSERT INTO t VALUES ('new'); {end}")
            self.is_kept(self.db)
        self.leaves("t")

    def test_writes_before_a_drop_that_is_rolled_back_commit(self):
        self.db.script("""
            BEGIN; INSERT INTO t VALUES (2, 2); SAVEPOINT s; DROP TABLE t; ROLLBACK TO s; COMMIT""")
        self.assertEqual(rows(self.db, "SELECT k FROM t"), [(1,), (2,)])

    def test_a_create_that_is_rolled_back_leaves_an_adopted_table_alone(self):
        db = self.connect()
        db.script("BEGIN; SAVEPOINT s")
        self.create(db, "t")
        self.create(db, "u")
        db.script("INSERT INTO t VALUES (2, 2); ROLLBACK TO s; COMMIT")
        db.close()
        self.is_kept(self.db)
        self.leaves("t")

    def test_a_migration_in_one_transaction(self):
        self.db.execute("BEGIN")
        self.create(self.db, "wider", "engine=wb, k INTEGER PRIMARY KEY, v, w")
        self.db.script("""
            INSERT INTO wider SELECT k, v, 7 FROM t; DROP TABLE t; ALTER TABLE wider RENAME TO t;
            UPDATE t SET w = w + 1; COMMIT""")
        self.leaves("wider")
        self.assertEqual(rows(self.connect("a.db"), "SELECT * FROM t"), [(1, "kept", 8)])

    def test_rename_frees_the_old_name(self):
        self.db.script("BEGIN; ALTER TABLE t RENAME TO gone; ROLLBACK; ALTER TABLE t RENAME TO u")
        self.create(self.db, "t")
        self.assertEqual(rows(self.db, "SELECT * FROM t"), [])
        self.leaves("t", "t#2")
        self.is_kept(self.connect(":memory:", "u"), "u")

    def test_rename_does_not_replace_another_databases_table(self):
        self.connect(":memory:", "u")
        self.fails(self.db, "ALTER TABLE t RENAME TO u", "already has a table")
        self.is_kept(self.db)

    def test_a_table_whose_pool_is_gone_can_be_dropped(self):
        self.db.close()
        os.remove("p.pool")
        db = self.connect("a.db")
        self.fails(db, "SELECT * FROM t", "p.pool.*No such file", "SQLITE_CANTOPEN")
        db.execute("DROP TABLE t")
        self.assertFalse(os.path.exists("p.pool"))

    def test_the_pool_closes_with_its_last_connection(self):
        other = self.connect(":memory:", "t")
        self.db.close()
        self.assertRaises(subprocess.CalledProcessError, subprocess.check_output,
                          ["flock", "--nonblock", "p.pool", "true"])
        self.is_kept(other)
        other.script("BEGIN; DELETE FROM t")
        other.close()
        subprocess.check_output(["flock", "--nonblock", "p.pool", "true"])
        self.is_kept(self.connect("a.db"))

    def test_savepoints_that_only_a_new_index_table_saw_are_forgotten(self):
        self.db.script("""
            BEGIN; CREATE VIRTUAL TABLE raw USING remanent(pool='p.pool', index='t'); SAVEPOINT a; SAVEPOINT b;
            DROP TABLE raw; COMMIT;
            BEGIN; INSERT INTO t VALUES (2, 2); SAVEPOINT a; INSERT INTO t VALUES (3, 3); ROLLBACK TO a; COMMIT""")
        self.assertEqual(rows(self.db, "SELECT k FROM t"), [(1,), (2,)])

    def test_vacuum_keeps_the_rows(self):
        self.db.execute("VACUUM")
        self.is_kept(self.db)

    def test_quoting(self):
        self.db.execute('''CREATE VIRTUAL TABLE "a ""b" USING remanent(
            POOL = 'it''s, (a).pool', engine="vlab,alpha=4", /* a, comment */
            [x y] DECIMAL(10, 2) /* here */ NOT NULL, "q""" TEXT, `pool` UNSIGNED BIG INT DEFAULT NULL,
            PRIMARY KEY("X Y", [q"] COLLATE nocase DESC))''')
        self.db.execute('''INSERT INTO "a ""b" VALUES ('1.0', 'a', '3'), (1, 'B', 4)''')
        cursor = self.db.execute('SELECT * FROM "a ""b"')
        self.assertEqual([column[0] for column in cursor.description], ["x y", 'q"', "pool"])
        self.assertEqual(cursor.fetchall(), [(1, "B", 4), (1, "a", 3)])
        self.assertEqual(rows(self.db, '''SELECT pool FROM "a ""b" ORDER BY [x y], [q"] DESC'''), [(3,), (4,)])
        self.assertTrue(os.path.exists("it's, (a).pool"))


class Searches(Scratch):
    def test_the_key_serves_conditions_and_order(self):
        db = self.connect()
        self.create(db, "t", "a TEXT, b INTEGER, c, PRIMARY KEY(a, b)")
        for clauses, served in {
            "WHERE a = 'x' AND b = 1": "a=? AND b=?",
            "WHERE a = 'x' AND b BETWEEN 1 AND 9 ORDER BY b": "a=? AND b>=? AND b<=?",
            "WHERE a = 'x' AND b < 9 ORDER BY b DESC": "a=? AND b<?",
            "WHERE a IN ('x', 'y') ORDER BY a DESC, b DESC": "a=?",
            "WHERE a > 'x' ORDER BY a, b": "a>?",
            "ORDER BY a DESC": "",
            "WHERE b = 1": "",
            "WHERE a = 'x' COLLATE NOCASE": "",
        }.items():
            scan, _, terms = plan(db, f"SELECT * FROM t {clauses}").partition(":")
            self.assertRegex(scan, "^SCAN t VIRTUAL TABLE")
            self.assertEqual(terms, served, clauses)
        for order in "b", "a, b DESC", "a COLLATE NOCASE":
            self.assertIn("TEMP B-TREE", plan(db, f"SELECT * FROM t ORDER BY {order}"))

    def test_several_spellings_of_a_number_keep_the_order(self):
        db = self.connect()
        self.create(db, "t", "a TEXT, b INTEGER, PRIMARY KEY(a, b)")
        db.execute("INSERT INTO t VALUES ('01', 2), ('1', 1), ('1', 3), ('1.0', 0), ('2', 9)")
        self.assertEqual(rows(db, "SELECT b FROM t WHERE a = CAST(1 AS INT) ORDER BY b"), [(0,), (1,), (2,), (3,)])
        self.assertEqual(rows(db, "SELECT b FROM t WHERE a = 1 ORDER BY b DESC"), [(3,), (1,)])

    def test_an_update_by_a_text_key_needs_no_temporary_table_until_it_is_ambiguous(self):
        for number, (bound, changed) in enumerate([("1", ["1"]), ("CAST(1 AS INT)", ["01", "1"])]):
            db = self.connect()
            self.create(db, "t", "k TEXT PRIMARY KEY, v", f"{number}.pool")
            update = f"UPDATE t SET v = v + 1 WHERE k = {bound}"
            self.assertNotIn("OpenEphemeral", [step[1] for step in rows(db, "EXPLAIN " + update)])
            db.execute("CREATE TEMP TABLE n(x)")
            db.execute(f"CREATE TEMP TRIGGER r AFTER INSERT ON n BEGIN INSERT INTO t VALUES ('x', 0); {update}; END")
            db.script("BEGIN; INSERT INTO t VALUES ('01', 0), ('1', 0); INSERT INTO n VALUES (1); COMMIT")
            self.assertEqual(rows(db, "SELECT k FROM t WHERE v = 1"), [(key,) for key in changed])
            self.assertEqual(rows(db, "SELECT count(*), (SELECT count(*) FROM t) FROM n"), [(1, 3)])

    def test_long_lists_on_several_columns(self):
        db = self.connect()
        self.create(db, "t", "a INTEGER, b INTEGER, c INTEGER, PRIMARY KEY(a, b, c)")
        db.execute("INSERT INTO t VALUES (1, 1, 1), (1, 2, -1), (1, -1, 1), (2, 3, 4), (-1, 1, 1)")
        many = ", ".join(map(str, range(2000)))
        found = rows(db, f"SELECT * FROM t WHERE a IN ({many}) AND b IN ({many}) AND c IN ({many}) ORDER BY a DESC")
        self.assertEqual(found, [(2, 3, 4), (1, 1, 1)])

    def test_a_replaced_row_is_updated_as_it_now_is(self):
        db = self.connect(":memory:", "t")
        db.script("INSERT INTO t VALUES (1, 'a'), (2, 'b'), (3, 'c'); UPDATE OR REPLACE t SET k = k + 1")
        self.assertEqual(rows(db, "SELECT * FROM t"), [(4, "a")])
        db.execute("UPDATE t SET k = s.k, v = t.v || s.v FROM (SELECT 9 AS k, 'z' AS v) AS s")
        self.assertEqual(rows(db, "SELECT * FROM t"), [(9, "az")])

    def test_the_stored_format_is_as_documented(self):
        db = self.connect()
        self.create(db, "t", "a TEXT COLLATE NOCASE, b, c, d, PRIMARY KEY(a, b DESC)")
        db.script("""
            INSERT INTO t VALUES ('Hi', 300, NULL, x'00'), ('x', -1.5, -1, 128);
            CREATE VIRTUAL TABLE raw USING remanent(pool='p.pool', index='t');
            CREATE VIRTUAL TABLE list USING remanent(pool='p.pool', index='remanent_schema')""")
        self.assertEqual(rows(db, "SELECT * FROM raw"), [
            (bytes.fromhex("30 6869 0000  ed fed3 ff"), bytes.fromhex("0a 02 4869  02 2c01  00  0b 01 00")),
            (bytes.fromhex("30 78 0000  f0 01 fe bff8000000000000"),
             bytes.fromhex("0a 01 78  09 000000000000f8bf  01 ff  02 8000")),
        ])
        schema = b'"a" TEXT NOT NULL COLLATE NOCASE, "b" BLOB NOT NULL, "c" BLOB, "d" BLOB, PRIMARY KEY("a", "b" DESC)'
        entry = b"\1\1\n\1t\n" + bytes([len(schema)]) + schema
        self.assertEqual(rows(db, "SELECT * FROM list"), [("table/t", entry)])


class Shell(Scratch):
    def test_the_example_prints_what_it_says(self):
        script = (EXAMPLES / "shop.sql").read_text()
        expected = [line.removeprefix("--> ") for line in script.splitlines() if line.startswith("--> ")]
        for _ in range(2):
            shell = ["sqlite3", "-bail", "-cmd", f".load '{EXTENSION}'"]
            self.assertEqual(subprocess.check_output(shell, input=script, text=True).splitlines(), expected)
