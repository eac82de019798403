package transactions

import (
	"context"
	"database/sql"
	"net/url"
	"testing"

	"github.com/go-sql-driver/mysql"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/tiercache/tiercache/internal/testserver"
)

// A Product is a row of the one table.
type Product struct {
	ID       int64
	Category string
	Stock    int64
}

// A txFunc runs fn in a database transaction.
type txFunc func(ctx context.Context, fn func(context.Context) error) error

// A store is a recipe's repository, with what the tests need besides. Every
// method uses the context's transaction, if it has one.
type store interface {
	InTx(ctx context.Context, fn func(context.Context) error) error
	Product(ctx context.Context, id int64) (Product, error)

	// bareTx is InTx without Transact.
	bareTx(ctx context.Context, fn func(context.Context) error) error
	exec(ctx context.Context, statement string) error
	query(ctx context.Context, query string) ([]Product, error)
	close()
}

// A driver is a database and the client library that goes with it.
type driver struct {
	start func(tb testing.TB, flags ...string) *testserver.Database
	// open connects to a schema, or with "" to none.
	open           func(addr, schema string) (store, error)
	noRows, txDone error
	// keepSnapshot, first in a transaction, makes all its reads see one snapshot.
	keepSnapshot string
}

var drivers = map[string]driver{
	"MariaDB": {
		start: testserver.StartMariaDB, open: openSQL, noRows: sql.ErrNoRows, txDone: sql.ErrTxDone,
		keepSnapshot: "DO 0", // it does so by default
	},
	"PostgreSQL": {
		start: testserver.StartPostgres, open: openPgx, noRows: pgx.ErrNoRows, txDone: pgx.ErrTxClosed,
		keepSnapshot: "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY",
	},
}

// poolSize keeps the tests that run at once within the servers' default limits.
const poolSize = 4

func openSQL(addr, schema string) (store, error) {
	config := mysql.NewConfig()
	config.User, config.Passwd = testserver.DatabaseUser, testserver.DatabasePassword
	config.Addr, config.DBName, config.Logger = addr, schema, &mysql.NopLogger{}
	connector, err := mysql.NewConnector(config)
	if err != nil {
		return nil, err
	}
	db := sql.OpenDB(connector)
	db.SetMaxOpenConns(poolSize)
	return SQLStore{db}, nil
}

func (s SQLStore) bareTx(ctx context.Context, fn func(context.Context) error) error {
	tx, err := s.db.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }()
	if err := fn(context.WithValue(ctx, sqlTxKey{}, tx)); err != nil {
		return err
	}
	return tx.Commit()
}

func (s SQLStore) exec(ctx context.Context, statement string) error {
	_, err := s.conn(ctx).ExecContext(ctx, statement)
	return err
}

func (s SQLStore) query(ctx context.Context, query string) (products []Product, err error) {
	rows, err := s.conn(ctx).QueryContext(ctx, query)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	for rows.Next() {
		var p Product
		if err := rows.Scan(&p.ID, &p.Category, &p.Stock); err != nil {
			return nil, err
		}
		products = append(products, p)
	}
	return products, rows.Err()
}

func (s SQLStore) close() { _ = s.db.Close() }

func postgresURL(addr, schema string) string {
	u := url.URL{Scheme: "postgres", User: url.UserPassword(testserver.DatabaseUser, testserver.DatabasePassword),
		Host: addr, Path: "postgres", RawQuery: "sslmode=disable&search_path=" + schema}
	return u.String()
}

func openPgx(addr, schema string) (store, error) {
	config, err := pgxpool.ParseConfig(postgresURL(addr, schema))
	if err != nil {
		return nil, err
	}
	config.MaxConns = poolSize
	pool, err := pgxpool.NewWithConfig(context.Background(), config)
	return PgxStore{pool}, err
}

func (s PgxStore) bareTx(ctx context.Context, fn func(context.Context) error) error {
	return pgx.BeginFunc(ctx, s.pool, func(tx pgx.Tx) error { return fn(context.WithValue(ctx, pgxTxKey{}, tx)) })
}

func (s PgxStore) exec(ctx context.Context, statement string) error {
	_, err := s.conn(ctx).Exec(ctx, statement)
	return err
}

func (s PgxStore) query(ctx context.Context, query string) ([]Product, error) {
	rows, err := s.conn(ctx).Query(ctx, query)
	if err != nil {
		return nil, err
	}
	return pgx.CollectRows(rows, pgx.RowToStructByPos[Product])
}

func (s PgxStore) close() { s.pool.Close() }
