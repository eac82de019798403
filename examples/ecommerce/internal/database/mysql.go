package database

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/go-sql-driver/mysql"

	"github.com/tiercache/tiercache/internal/connurl"
	"github.com/tiercache/tiercache/tiered/tieredmysql"
)

const (
	connectTimeout = 10 * time.Second

	// setUpLock is one name for each database, within MySQL's 64 characters.
	setUpLock = `LEFT(CONCAT('tiercache-shop:', DATABASE()), 64)`
)

var mysqlDialect = dialect{
	countTables: `SELECT COUNT(*) > 0 FROM information_schema.tables WHERE table_schema = DATABASE() AND table_name = 'products'`,
	// MySQL commits CREATE TABLE at once, so the table gets its name only when
	// it is full.
	create: func(ctx context.Context, s session, products int) error {
		if err := execAll(ctx, s, `DROP TABLE IF EXISTS shop_products_filling`, `CREATE TABLE shop_products_filling (
			id BIGINT PRIMARY KEY AUTO_INCREMENT,
			name VARCHAR(200) NOT NULL,
			price_cents BIGINT NOT NULL,
			stock BIGINT UNSIGNED NOT NULL,
			promotion VARCHAR(200) NOT NULL DEFAULT '',
			category VARCHAR(40) NOT NULL DEFAULT 'other',
			revision BIGINT NOT NULL DEFAULT 1,
			INDEX products_by_category (category, id)
			) ENGINE = InnoDB CHARACTER SET utf8mb4 COLLATE utf8mb4_bin`, `BEGIN`); err != nil {
			return err
		}
		if err := fill(ctx, s, "shop_products_filling", products); err != nil {
			return err
		}
		// Until its statistics are renewed, some seconds later, the server takes the
		// table for empty, and scans all of it to find a few ids.
		return execAll(ctx, s, `COMMIT`, `ANALYZE TABLE shop_products_filling`, `RENAME TABLE shop_products_filling TO products`)
	},
}

func (db *DB) openMySQL(ctx context.Context, address string, products int) error {
	u, err := connurl.Parse(address)
	if err != nil {
		return err
	}
	db.Description = "MySQL at " + connurl.Display(u)
	// The query takes the driver's own parameters, such as tls=true.
	config, err := mysql.ParseDSN("tcp(" + u.Host + ")/?" + u.Query().Encode())
	if err != nil {
		return err
	}
	if config.DBName = strings.TrimPrefix(u.Path, "/"); config.DBName == "" || u.Host == "" {
		return errors.New("want mysql://user:password@host:port/name")
	}
	config.User = u.User.Username()
	config.Passwd, _ = u.User.Password()
	config.InterpolateParams = true // one round trip for each query, not three
	if config.Timeout == 0 {
		config.Timeout = connectTimeout
	}
	connector, err := mysql.NewConnector(config)
	if err != nil {
		return err
	}
	db.DB = sql.OpenDB(connector)
	db.Log = tieredmysql.New(tieredmysql.Options{DSN: config.FormatDSN()})
	db.SetConnMaxLifetime(3 * time.Minute)

	connecting, cancel := context.WithTimeout(ctx, config.Timeout)
	defer cancel()
	conn, err := db.Conn(connecting)
	if err != nil {
		return fmt.Errorf("connecting: %w", err)
	}
	defer conn.Close()
	var locked sql.NullBool
	if err := conn.QueryRowContext(ctx, `SELECT GET_LOCK(`+setUpLock+`, ?)`, int(setUpWait.Seconds())).Scan(&locked); err != nil {
		return err
	}
	if !locked.Bool {
		return fmt.Errorf("another process has been filling the table for over %v", setUpWait)
	}
	// After a failure Open closes the connection, which frees the lock.
	if err := db.setUp(ctx, conn, mysqlDialect, products); err != nil {
		return err
	}
	return execAll(ctx, conn, `DO RELEASE_LOCK(`+setUpLock+`)`)
}
