// Package database opens the shop's SQLite, MySQL or PostgreSQL database, and
// creates and fills its table if that is missing. Any number of processes may do
// so at once.
package database

import (
	"context"
	"crypto/rand"
	"database/sql"
	"errors"
	"fmt"
	"os"
	"regexp"
	"strings"

	"github.com/tiercache/tiercache/internal/connurl"
	"github.com/tiercache/tiercache/tiered/follow"
)

// format is the version of the tables, stored in shop_catalog.
const format = 1

// maxConnections lets a node run all the loads that its cache allows at once,
// and three such processes fit MySQL's default limit of 151.
const maxConnections = 40

// A DB is an open database with a products table.
type DB struct {
	*sql.DB

	// ID is made at random with the products table. As part of the cache's name
	// it keeps the values of different tables apart on one Redis.
	ID string

	// Description names the database, without its password.
	Description string

	// Postgres says that the server is PostgreSQL.
	Postgres bool

	// Log is the database's log, for a follower. SQLite has none.
	Log follow.Source

	tempDir string
}

// Open opens the database at address, which is a mysql:// or postgres:// URL, the
// path of a SQLite file with or without sqlite:// before it, or empty for a
// temporary file. A missing table is filled with that many generated products.
func Open(ctx context.Context, address string, products int) (*DB, error) {
	db, connections := new(DB), maxConnections
	var err error
	switch scheme, _, isURL := strings.Cut(address, "://"); {
	case isURL && (strings.EqualFold(scheme, "mysql") || strings.EqualFold(scheme, "mariadb")):
		err = db.openMySQL(ctx, address, products)
	case isURL && (strings.EqualFold(scheme, "postgres") || strings.EqualFold(scheme, "postgresql")):
		err, connections = db.openPostgres(ctx, address, products), postgresConnections
	case scheme == "sqlite" || !isURL && !namesServer(address):
		err = db.openSQLite(ctx, strings.TrimPrefix(strings.TrimPrefix(address, "sqlite:"), "//"), products)
	default:
		err = errors.New("want mysql://user:password@host:port/name, the same with postgres://, sqlite://PATH or the path of a SQLite file")
	}
	if err != nil {
		_ = db.Close()
		if db.Description != "" {
			err = fmt.Errorf("%s: %w", db.Description, err)
		}
		return nil, err
	}
	db.SetMaxOpenConns(connections)
	db.SetMaxIdleConns(connections)
	return db, nil
}

// namesServer reports whether an address with no scheme is meant for a server,
// as host:port or a driver's connection string is. Taken for a path, it would
// become a new SQLite file, perhaps with a password in its name.
func namesServer(address string) bool {
	if _, err := os.Stat(address); err == nil {
		return false
	}
	return connurl.IsHostPort(address) || serverPattern.MatchString(address)
}

var serverPattern = regexp.MustCompile(`(?i)@|^(mysql|mariadb|postgres|postgresql)(:|$)|^tcp\(|\b(host|server|password|dbname)=`)

// Close closes the database, and removes it if it is temporary.
func (db *DB) Close() (err error) {
	if db.DB != nil {
		err = db.DB.Close()
	}
	if db.tempDir != "" {
		err = errors.Join(err, os.RemoveAll(db.tempDir))
	}
	return err
}

// A session is a connection or transaction that holds the set-up lock.
type session interface {
	ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error)
	QueryRowContext(ctx context.Context, query string, args ...any) *sql.Row
}

// A dialect is what differs between the databases in set-up.
type dialect struct {
	countTables string // counts the tables named products
	create      func(ctx context.Context, s session, products int) error
}

// setUp makes sure that the tables exist, and reads the ID.
func (db *DB) setUp(ctx context.Context, s session, d dialect, products int) error {
	var exists bool
	if err := s.QueryRowContext(ctx, d.countTables).Scan(&exists); err != nil {
		return err
	}
	if exists {
		if _, err := s.ExecContext(ctx, `SELECT `+columns+` FROM products WHERE id = 0`); err != nil {
			return fmt.Errorf("its products table is not the shop's, and was left as it is: %w", err)
		}
	}
	if _, err := s.ExecContext(ctx,
		`CREATE TABLE IF NOT EXISTS shop_catalog (format INTEGER NOT NULL, id VARCHAR(32) NOT NULL PRIMARY KEY)`); err != nil {
		return err
	}
	if !exists {
		// The ID of a table that was dropped goes first, so that no crash leaves
		// it on the new one.
		if _, err := s.ExecContext(ctx, `DELETE FROM shop_catalog`); err != nil {
			return err
		}
		if err := d.create(ctx, s, products); err != nil {
			return fmt.Errorf("creating the products table: %w", err)
		}
	}
	var stored int
	err := s.QueryRowContext(ctx, `SELECT format, id FROM shop_catalog`).Scan(&stored, &db.ID)
	switch {
	case errors.Is(err, sql.ErrNoRows):
		db.ID = strings.ToLower(rand.Text()[:10])
		_, err = s.ExecContext(ctx, `INSERT INTO shop_catalog (format, id) VALUES (?, ?)`, format, db.ID)
	case err == nil && stored != format:
		err = fmt.Errorf("its tables have format %d, and this program reads format %d", stored, format)
	}
	return err
}

func execAll(ctx context.Context, s session, statements ...string) error {
	for _, statement := range statements {
		if _, err := s.ExecContext(ctx, statement); err != nil {
			return err
		}
	}
	return nil
}
