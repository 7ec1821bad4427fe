-- Orders and stock in one pool, changed together. Lines that begin with "-->" are what it prints.
--
--   cargo build --release -p remanent-sqlite
--   sqlite3 -cmd '.load target/release/libremanent_sqlite' < bindings/sqlite/examples/shop.sql

CREATE VIRTUAL TABLE orders USING remanent(pool='shop.pool',
    customer TEXT COLLATE NOCASE, id INTEGER, item TEXT NOT NULL, total REAL, PRIMARY KEY(customer, id));
CREATE VIRTUAL TABLE stock USING remanent(pool='shop.pool', engine='vlab',
    item TEXT PRIMARY KEY, count INTEGER NOT NULL);

-- The database is in memory, but the pool still has the rows of an earlier run.
DELETE FROM orders;
INSERT OR REPLACE INTO stock VALUES ('pear', 8), ('plum', 3);

BEGIN;
INSERT INTO orders VALUES ('Ada', 1, 'pear', 1.5), ('Ada', 2, 'plum', 0.75);
UPDATE stock SET count = count - 1 WHERE item IN ('pear', 'plum');
SAVEPOINT unsure;
INSERT INTO orders VALUES ('Ada', 3, 'plum', 0.75);
ROLLBACK TO unsure;
COMMIT;

-- The key finds the customer's orders, newest first, with no sorting.
SELECT id, item, total, count FROM orders JOIN stock USING (item) WHERE customer = 'ada' ORDER BY id DESC;
--> 2|plum|0.75|2
--> 1|pear|1.5|7
