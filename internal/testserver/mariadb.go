package testserver

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"slices"
	"testing"
	"time"
)

// StartMariaDB starts a server with no databases, and waits until it answers.
// Its settings are the defaults, except that it does not wait for the disk.
// Flags are mariadbd's own, such as "--log-bin".
func StartMariaDB(tb testing.TB, flags ...string) *Database {
	tb.Helper()
	daemon, installer := find(tb, "mariadbd", "/usr/sbin"), find(tb, "mariadb-install-db", "/usr/sbin")
	d := newDatabase(tb)
	common := []string{"--no-defaults", "--datadir=" + d.path("data"), "--tmpdir=" + d.dir,
		"--innodb-log-file-size=8M", "--innodb-flush-log-at-trx-commit=0"}
	if os.Geteuid() == 0 {
		common = append(common, "--user=root")
	}
	d.install(exec.Command(installer, slices.Concat(common, []string{"--skip-test-db"})...))

	grant := fmt.Sprintf("GRANT ALL ON *.* TO %s@'%s' IDENTIFIED BY '%s' WITH GRANT OPTION;\n", DatabaseUser, host, DatabasePassword)
	serving := []string{"--bind-address=" + host, "--port=" + d.port, "--skip-name-resolve",
		"--socket=" + d.path("socket"), "--init-file=" + d.writeFile("init.sql", grant)}
	d.serve(exec.Command(daemon, slices.Concat(common, serving, flags)...), os.Kill, d.greets)
	return d
}

// followFlags make a binary log that can be followed, and commits that outlast Kill.
var followFlags = []string{"--log-bin=binlog", "--binlog-format=ROW", "--binlog-row-metadata=FULL", "--innodb-flush-log-at-trx-commit=2"}

// StartMariaDBToFollow is [StartMariaDB] with the settings that following its log needs.
func StartMariaDBToFollow(tb testing.TB, flags ...string) *Database {
	tb.Helper()
	return StartMariaDB(tb, slices.Concat(followFlags, flags)...)
}

// DSN returns the address of one database of a MariaDB or MySQL server, or of none,
// in the form that go-sql-driver/mysql takes.
func (d *Database) DSN(database string) string {
	return fmt.Sprintf("%s:%s@tcp(%s)/%s", DatabaseUser, DatabasePassword, d.Addr, database)
}

// greets reports whether the server speaks to a new connection, which it does only
// after it has run its init file.
func (d *Database) greets() bool {
	conn, err := net.DialTimeout("tcp", d.Addr, time.Second)
	if err != nil {
		return false
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(time.Second))
	_, err = conn.Read(make([]byte, 1))
	return err == nil
}
