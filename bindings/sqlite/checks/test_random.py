"""Seeded random statements, on remanent tables and on SQLite's own WITHOUT ROWID tables."""

import os
import random
import sqlite3
from collections import Counter

from support import SEED, VALUES, Scratch, connect, remanent

SCHEMAS = int(os.environ.get("REMANENT_SCHEMAS", "10"))
STATEMENTS = 500
TYPES = ["INTEGER", "TEXT", "REAL", "NUMERIC", "BLOB", "", "VARCHAR(8)"]
COLLATIONS = ["", "", "", " COLLATE NOCASE", " COLLATE RTRIM"]
POLICIES = ["", "", " OR REPLACE", " OR REPLACE", " OR IGNORE", " OR ABORT", " OR FAIL", " OR ROLLBACK"]
COLUMNS = "abcd"
PATTERNS = ["'a%'", "'A*'", "'1%'", "'1*'"]
LITERALS = ["CAST(x'ff61' AS TEXT)", "CAST(1 AS INTEGER)", "CAST(1 AS TEXT)", "zeroblob(2)", "1", "'a'"]


class Statements:
    """Makes statements on the tables t and u, and on n, which is SQLite's own on both sides."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.pick = self.random.choice
        self.values = self.random.sample(VALUES, 14) + [1, 2, "1", "01", "a", "A"]
        self.schemas, self.keys, self.parameters = {}, {}, []
        for table in "tu":
            key = self.keys[table] = self.random.sample(COLUMNS, self.random.randint(1, 3))
            columns = [
                f"{name} {self.pick(TYPES)}{self.pick(COLLATIONS)}{self.pick(['', '', ' NOT NULL'])}"
                for name in COLUMNS
            ]
            parts = [name + self.pick(["", "", " DESC"]) for name in key]
            self.schemas[table] = f"{', '.join(columns)}, PRIMARY KEY({', '.join(parts)})"

    def value(self):
        if self.random.random() < 0.08:
            return self.pick(LITERALS)
        self.parameters.append(self.pick(self.values if self.random.random() < 0.9 else VALUES))
        return f"?{len(self.parameters)}"

    def row(self):
        return "(" + ", ".join(self.value() for _ in COLUMNS) + ")"

    def comparison(self, column):
        return self.pick([
            lambda: f"{column} {self.pick(['=', '<', '<=', '>', '>=', '!=', 'IS'])} {self.value()}",
            lambda: f"{self.value()} {self.pick(['=', '<', '>='])} {column}",
            lambda: f"{column} {self.pick('=<>')} {self.value()} COLLATE {self.pick(['NOCASE', 'BINARY'])}",
            lambda: f"{column} BETWEEN {self.value()} AND {self.value()}",
            lambda: f"{column} IN {self.row()}",
            lambda: f"{column} {self.pick(['LIKE', 'GLOB'])} {self.pick(PATTERNS)}",
            lambda: f"{column} IN (SELECT {self.pick(['i', 's', 'x'])} FROM n)",
        ])()

    def where(self, table, may_branch=True):
        key = [f"{table}.{name}" for name in self.keys[table]]
        equal = self.random.randint(0, len(key))
        terms = [f"{column} = {self.value()}" for column in key[:equal]]
        for column in key[equal:] + [f"{table}.{self.pick(COLUMNS)}"]:
            if self.random.random() < 0.6:
                terms.append(self.comparison(column))
        if len(key) > 1 and self.random.random() < 0.1:
            terms = [f"({key[0]}, {key[1]}) {self.pick(['>', '<=', '='])} ({self.value()}, {self.value()})"]
        condition = " AND ".join(terms) or "1"
        if may_branch and self.random.random() < 0.1:
            return f"({condition} OR {self.where(table, False)})"
        return condition

    def select(self, table):
        # Only a whole key leaves no ties, so the columns that are left out come last.
        key, start = self.keys[table], self.random.randint(0, len(self.keys[table]) - 1)
        where = " AND ".join([f"{name} = {self.value()}" for name in key[:start]] + [self.where(table)])
        direction = self.pick(["", " DESC", None])
        order = ", ".join(
            name + (self.pick(["", " DESC"]) if direction is None else direction)
            for name in key[start:] + key[:start]
        )
        # SQLite's own table does not sort by a column that equals a number in several spellings.
        where = where.replace("CAST(1 AS INTEGER)", "1")
        return f"SELECT * FROM {table} WHERE {where} ORDER BY {order}" + self.pick(["", " LIMIT 3 OFFSET 1"])

    def join(self, table):
        other, column = self.pick([("n", self.pick("isx")), ("tu".replace(table, ""), self.pick(COLUMNS))])
        kind, sign = self.pick(["CROSS JOIN", "LEFT JOIN", "FULL JOIN", "JOIN"]), self.pick(["=", "=", ">", ">="])
        on = f"{table}.{self.keys[table][0]} {sign} {other}.{column}"
        return f"SELECT * FROM {other} {kind} {table} ON {on}"

    def group(self, table):
        key = self.keys[table]
        return f"SELECT count(*), count(DISTINCT {key[0]}) FROM {table} GROUP BY {key[-1]}"

    def update(self, table):
        names = self.random.sample(COLUMNS, self.random.randint(1, 2))
        changes = ", ".join(f"{name} = {self.value()}" for name in names)
        return f"UPDATE{self.pick(POLICIES)} {table} SET {changes} WHERE {self.where(table, False)}"

    def shift(self, table):
        name = self.pick(self.keys[table])
        policy = self.pick(["", " OR IGNORE", " OR FAIL"])
        return f"UPDATE{policy} {table} SET {name} = {name} + 1 WHERE {self.where(table, False)}"

    def insert(self, table):
        rows = ", ".join(self.row() for _ in range(self.pick([1, 1, 2, 6])))
        return f"INSERT{self.pick(POLICIES)} INTO {table} VALUES {rows}"

    def copy(self, table):
        source = self.pick("tu")
        order = ", ".join(self.keys[source])
        rows = f"SELECT b, a, d, c FROM {source} WHERE {self.where(source)} ORDER BY {order}"
        return f"INSERT{self.pick(POLICIES)} INTO {table} {rows}"

    def control(self, _):
        name = self.pick("pq")
        return self.pick([
            "BEGIN", "BEGIN IMMEDIATE", "COMMIT", "COMMIT", "ROLLBACK",
            f"SAVEPOINT {name}", f"SAVEPOINT {name}", f"RELEASE {name}", f"ROLLBACK TO {name}",
        ])

    def next(self):
        self.parameters = []
        makers = {
            self.insert: 25, self.select: 25, self.join: 6, self.update: 9, self.shift: 3, self.copy: 2,
            self.control: 15,
            lambda table: f"DELETE FROM {table} WHERE {self.where(table)}": 3,
            self.group: 1,
            lambda table: f"SELECT count(*) FROM {table} WHERE {self.where(table)}": 8,
        }
        [make] = self.random.choices(list(makers), list(makers.values()))
        sql = make(self.pick("tu"))
        used = max((n for n in range(1, len(self.parameters) + 1) if f"?{n}" in sql), default=0)
        return sql, self.parameters[:used]


def outcome(db, sql, parameters):
    """Everything that an application can see of a statement. `repr` tells 1 from 1.0."""
    try:
        answer = [repr(row) for row in db.execute(sql, parameters)]
        answer = answer if "ORDER BY" in sql else sorted(answer)
    except sqlite3.Error as error:
        answer = (error.sqlite_errorname, str(error))
    writes = sql.startswith(("INSERT", "UPDATE", "DELETE"))
    changes = db.execute("SELECT changes(), last_insert_rowid()").fetchall() if writes else None
    return answer, changes, db.in_transaction


class RandomStatements(Scratch):
    def open(self, name, number):
        db = connect(f"{name}{number}.db")
        db.text_factory = lambda text: ("text", text)
        # Indexes that SQLite makes for a join can themselves lose rows under RTRIM.
        db.execute("PRAGMA automatic_index = OFF")
        db.execute(f"PRAGMA foreign_keys = {number % 2}")
        return db

    def compare(self, engine, number, seen):
        statements = Statements(f"{SEED} {engine} {number}")
        ours, theirs = self.open("ours", number), self.open("theirs", number)
        for table, schema in statements.schemas.items():
            self.create(ours, table, f"engine='{engine}', {schema}", f"{number}.pool")
            theirs.execute(f"CREATE TABLE {table}({schema}) WITHOUT ROWID")
        for db in ours, theirs:
            db.execute("CREATE TABLE n(i INTEGER, s TEXT, x)")
            db.executemany("INSERT INTO n VALUES (?1, ?1, ?1)", [[it] for it in statements.values[-9:]])
        for step in range(STATEMENTS):
            sql, parameters = statements.next()
            checks = [(sql, parameters)]
            if step % 100 == 99:
                ours.close(), theirs.close()
                ours, theirs = self.open("ours", number), self.open("theirs", number)
            if not sql.startswith("SELECT"):
                # Reads affect how a transaction is followed, so some writes go without.
                checks += [(f"SELECT * FROM {table}", []) for table in "tu" if step % 3]
            for check in checks:
                expected = outcome(theirs, *check)
                where = f"REMANENT_SEED={SEED} {engine} {number}, step {step}"
                context = f"{where}: {check[0]} after {sql} {parameters} on {statements.schemas}"
                self.assertEqual(outcome(ours, *check), expected, context)
                if check[0] == sql:
                    answer = expected[0]
                    seen[answer[0] if isinstance(answer, tuple) else (sql.split()[0], bool(answer))] += 1
        ours.close(), theirs.close()
        remanent("check", f"{number}.pool")

    def run_on(self, engine):
        seen = Counter()
        for number in range(SCHEMAS):
            self.compare(engine, number, seen)
        errors = ["SQLITE_CONSTRAINT_PRIMARYKEY", "SQLITE_CONSTRAINT_NOTNULL"]
        for kind in errors + [("SELECT", True), ("ROLLBACK", False)]:
            self.assertGreater(seen[kind], SCHEMAS, f"too few statements gave {kind}")

    def test_hybrid(self):
        self.run_on("hybrid")

    def test_vlab(self):
        self.run_on("vlab")

    def test_nv(self):
        self.run_on("nv")

    def test_wb(self):
        self.run_on("wb")
