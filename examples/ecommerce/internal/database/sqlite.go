package database

import (
	"context"
	"database/sql"
	"errors"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"

	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"
)

// setUpWait is how long a process waits for another one to fill the table.
const setUpWait = 2 * time.Minute

var sqliteDialect = dialect{
	countTables: `SELECT COUNT(*) FROM sqlite_master WHERE name = 'products' COLLATE NOCASE`,
	create: func(ctx context.Context, s session, products int) error {
		if err := execAll(ctx, s, `CREATE TABLE products (
			id INTEGER PRIMARY KEY AUTOINCREMENT,
			name TEXT NOT NULL,
			price_cents INTEGER NOT NULL,
			stock INTEGER NOT NULL CHECK (stock >= 0),
			promotion TEXT NOT NULL DEFAULT '',
			category TEXT NOT NULL DEFAULT 'other',
			revision INTEGER NOT NULL DEFAULT 1)`); err != nil {
			return err
		}
		if err := fill(ctx, s, "products", products); err != nil {
			return err
		}
		return execAll(ctx, s, `CREATE INDEX products_by_category ON products (category, id)`)
	},
}

func (db *DB) openSQLite(ctx context.Context, path string, products int) (err error) {
	db.Description = "SQLite in " + path
	durability := "full"
	if path == "" || path == ":memory:" {
		db.Description, durability = "SQLite in a temporary file", "off"
		if db.tempDir, err = os.MkdirTemp("", "tiercache-shop-"); err != nil {
			return err
		}
		path = filepath.Join(db.tempDir, "shop.db")
	}
	if path, err = filepath.Abs(path); err != nil {
		return err
	}
	if _, err := os.Stat(filepath.Dir(path)); err != nil {
		return err
	}
	// Transactions take the write lock as they begin, and so wait their turn.
	dsn := url.URL{Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(path), "/"),
		RawQuery: "_txlock=immediate&_pragma=busy_timeout(5000)&_pragma=journal_mode(wal)&_pragma=synchronous(" + durability + ")"}
	if db.DB, err = sql.Open("sqlite", dsn.String()); err != nil {
		return err
	}
	// Switching a new file to WAL fails at once, busy timeout or not, while
	// another process does the same.
	for deadline := time.Now().Add(setUpWait); ; time.Sleep(20 * time.Millisecond) {
		err := db.setUpSQLite(ctx, products)
		failure, ok := errors.AsType[*sqlite.Error](err)
		if !ok || failure.Code()&0xff != sqlite3.SQLITE_BUSY || time.Now().After(deadline) {
			return err
		}
	}
}

func (db *DB) setUpSQLite(ctx context.Context, products int) error {
	tx, err := db.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer tx.Rollback() //nolint:errcheck // does nothing after Commit
	if err := db.setUp(ctx, tx, sqliteDialect, products); err != nil {
		return err
	}
	return tx.Commit()
}
