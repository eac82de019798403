package testserver

import (
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

// StartPostgres starts a server with default settings and the one database
// "postgres", and waits until it answers. Flags are postgres's own, such as
// "-c", "wal_level=logical".
func StartPostgres(tb testing.TB, flags ...string) *Database {
	tb.Helper()
	daemon := find(tb, "postgres", "/usr/lib/postgresql/*/bin")
	d := newDatabase(tb)
	command := func(program string, args ...string) *exec.Cmd {
		cmd := exec.Command(program, append([]string{"-D", d.path("data")}, args...)...)
		dropRoot(tb, cmd, d.dir) // PostgreSQL refuses to run as root
		return cmd
	}
	d.install(command(filepath.Join(filepath.Dir(daemon), "initdb"), "--no-sync", "--encoding=UTF8", "--locale=C",
		"--auth=scram-sha-256", "--username="+DatabaseUser, "--pwfile="+d.writeFile("password", DatabasePassword)))

	// SIGQUIT ends it at once and, unlike SIGKILL, frees its shared memory.
	d.serve(command(daemon, append([]string{"-h", host, "-p", d.port, "-k", d.dir}, flags...)...), syscall.SIGQUIT, func() bool {
		status, _ := os.ReadFile(d.path("data/postmaster.pid"))
		return strings.Contains(string(status), "\nready")
	})
	return d
}

// StartPostgresToFollow is [StartPostgres] with what following its log needs, room
// for the slots of many tests, and no waiting for the disk.
func StartPostgresToFollow(tb testing.TB, flags ...string) *Database {
	tb.Helper()
	return StartPostgres(tb, append([]string{"-c", "wal_level=logical", "-c", "fsync=off",
		"-c", "max_replication_slots=100", "-c", "max_wal_senders=50", "-c", "max_connections=200"}, flags...)...)
}

// PostgresURL returns the address of a database on a PostgreSQL server.
func (d *Database) PostgresURL(database string) string {
	return (&url.URL{Scheme: "postgres", User: url.UserPassword(DatabaseUser, DatabasePassword),
		Host: d.Addr, Path: database, RawQuery: "sslmode=disable"}).String()
}
