"""Maps, Elfs and adaptive indexes answer as a plain filter over their rows does."""

import random
import subprocess
from collections import Counter
from pathlib import Path

from support import BUILD, SEED, VALUES, Scratch, plan, remanent, rows

TABLE = {
    "n": ["1", "2", "-1", "9007199254740993", "9223372036854775807", "NA"],
    "price": ["0.1", "1.5", "1", "0.30000000000000001", "-1.5", "9007199254740993", "NA"],
    "word": ["a", "A", "ab", "1", "01", "é", "NA"],
    "day": ["2024-01-31", "2024-02-01", "NA"],
    "clock": ["18:30:00", "18:30:00.5", "07:00:00"],
    "moment": ["2024-01-31T18:30:00Z", "2024-01-31T18:30:00.5Z", "2024-02-01T00:00:00Z"],
}
BOUNDS = VALUES + [text for texts in TABLE.values() for text in texts] + [
    0.3, 2.0**64, 2.0**127, 2.0**128, b"ab", "NA", "2024", "2024-01-31T18:30:00", "2024-01-31 18:30", "18:30",
    '("Ada", 7)', "(Ada, 7)",
]


class Existing(Scratch):
    def show(self, db, index):
        db.script(f"""
            DROP TABLE IF EXISTS t; DROP TABLE IF EXISTS plain;
            CREATE VIRTUAL TABLE t USING remanent(pool='p.pool', index='{index}');
            CREATE TABLE plain AS SELECT * FROM t""")

    def agrees(self, db, clauses, *bounds):
        answers = [Counter(rows(db, f"SELECT * FROM {it} {clauses}", *bounds)) for it in ["t", "plain"]]
        self.assertEqual(*answers, f"REMANENT_SEED={SEED}: {clauses} {bounds} on {rows(db, 'SELECT * FROM t')}")

    def filters(self, db, column):
        pick = random.Random(f"{SEED} {column}").choice
        for bound in BOUNDS:
            for sign in "=", "<", "<=", ">", ">=":
                self.agrees(db, f"WHERE {column} {sign} ?", bound)
            self.agrees(db, pick([
                f"WHERE {column} BETWEEN ?1 AND ?2",
                f"WHERE {column} IN (?1, ?2, ?1)",
                f"WHERE {column} = ?1 OR {column} > ?2",
                f"WHERE {column} IS ?1 OR {column} = ?2 COLLATE NOCASE",
                f"WHERE {column} IN (SELECT CAST(?1 AS NUMERIC) UNION SELECT CAST(?2 AS NUMERIC))",
            ]), bound, pick(BOUNDS))
        self.assertIn(f"{column}>=?", plan(db, f"SELECT * FROM t WHERE {column} >= 1"))

    def index(self, name, columns, *options):
        pick = random.Random(SEED).choice
        lines = [[texts[n] if n < len(texts) else pick(texts) for texts in TABLE.values()] for n in range(20)]
        Path("t.csv").write_text("".join(",".join(line) + "\n" for line in [list(TABLE)] + lines))
        remanent("index", "p.pool", name, "t.csv", "--columns", ",".join(columns), *options)

    def test_an_elf(self):
        self.index("elf", TABLE)
        db = self.connect()
        self.show(db, "elf")
        first = (1, 1, 0.1, "a", "2024-01-31", "18:30:00", "2024-01-31T18:30:00Z")
        self.assertEqual(rows(db, "SELECT * FROM t WHERE row = 1"), [first])
        self.assertEqual(rows(db, "SELECT count(*), max(n IS NULL) FROM t"), [(20, 1)])
        for column in TABLE:
            self.filters(db, column)
        self.agrees(db, "WHERE word IN ('a', 'ab') AND day IN ('2024-01-31', '2024-02-01') AND n IN (1, -1)")

    def test_adaptive_columns(self):
        methods = dict(zip(TABLE, ["pam", "eam", "am"] * 2))
        for column, method in methods.items():
            self.index(column, [column], "--using", method)
        db = self.connect()
        for column in methods:
            self.show(db, column)
            self.assertEqual(rows(db, "SELECT count(DISTINCT row) FROM t"), [(20,)])
            self.filters(db, column)

    def test_a_column_named_row_keeps_its_name(self):
        Path("t.csv").write_text("row\n7\n")
        remanent("index", "p.pool", "elf", "t.csv", "--columns", "row")
        db = self.connect()
        self.show(db, "elf")
        self.assertEqual(rows(db, "SELECT row_, row FROM t"), [(1, 7)])

    def test_indexes_of_rust_types(self):
        subprocess.check_call([BUILD / "examples/sql_fixtures", "p.pool"])
        db, infinity = self.connect(), float("inf")
        texts = ["", "01", "1", "A", "a", "a\0b", "ab"]
        for index, keys in {
            "u8": [0, 1, 5, 255],
            "u64": [0, 1, 2**53 + 1, 2.0**63, 2.0**64],
            "i64": [-(2**63), -1, 0, 2, 2**53, 2**63 - 1],
            "i128": [-(2.0**127), -(2.0**63), 1, 2.0**127],
            "u128": [1, 2.0**128],
            "bool": [0, 1],
            "char": ["1", "A", "a", "é"],
            "f32": [-0.0, 0.10000000149011612, 1.5, infinity],
            "f64": [-infinity, -0.0, 0.0, 1.5, None],
            "array": [b"\0\0", b"\0\1", b"ab"],
            "bytes": [b"", b"\0", b"a"],
            "option": [None, -1, 2],
            "tuple": ['("Ada", 7)', '("B", -1)'],
            "text": texts,
            "adaptive_i64": [-1, 2, 5, 5, 2**63 - 1],
            "adaptive_text": texts,
        }.items():
            with self.subTest(index):
                self.show(db, index)
                self.assertEqual(repr([key for key, in rows(db, "SELECT key FROM t")]), repr(keys))
                self.filters(db, "key")
                for order in "key", "key DESC":
                    self.assertEqual(*[rows(db, f"SELECT key FROM {it} ORDER BY {order}") for it in ["t", "plain"]])
        self.show(db, "u64")
        self.assertEqual(rows(db, "SELECT value FROM t WHERE key = 1"), [(1,)])
        self.assertNotIn("TEMP B-TREE", plan(db, "SELECT * FROM t ORDER BY key DESC"))
