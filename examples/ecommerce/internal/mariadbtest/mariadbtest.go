// Package mariadbtest starts a real MariaDB server for a test.
package mariadbtest

import (
	"database/sql"
	"fmt"
	"net"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	_ "github.com/go-sql-driver/mysql" // for the administrator's connection
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/internal/testserver"
)

// Password is the shop user's. It needs escaping in a URL.
const Password = "s3cret/p@ss#word"

// A Server is a mariadbd on a free loopback port. It ends with the test.
type Server struct {
	addr      string
	admin     *sql.DB
	databases int
}

// Start skips the test if MariaDB is not installed, or fails it if CI=true.
func Start(t *testing.T) *Server {
	t.Helper()
	daemon, installer := find(t, "mariadbd"), find(t, "mariadb-install-db")
	dir, err := os.MkdirTemp("", "mariadb") // t.TempDir can be too long for a socket's path
	require.NoError(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	flags := []string{"--no-defaults", "--datadir=" + filepath.Join(dir, "data"), "--tmpdir=" + dir,
		"--innodb-log-file-size=8M", "--innodb-flush-log-at-trx-commit=0"}
	if os.Geteuid() == 0 {
		flags = append(flags, "--user=root")
	}
	output, err := exec.Command(installer, append(flags, "--auth-root-authentication-method=normal", "--skip-test-db")...).CombinedOutput()
	require.NoError(t, err, "%s", output)

	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	require.NoError(t, listener.Close())
	s := &Server{addr: listener.Addr().String()}
	socket, log := filepath.Join(dir, "socket"), filepath.Join(dir, "log")
	cmd := exec.Command(daemon, append(flags, "--bind-address=127.0.0.1", "--skip-name-resolve", "--socket="+socket,
		"--log-error="+log, fmt.Sprint("--port=", listener.Addr().(*net.TCPAddr).Port))...)
	exited, err := testserver.Spawn(cmd)
	require.NoError(t, err)
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		<-exited
	})

	s.admin, err = sql.Open("mysql", "root@unix("+socket+")/")
	require.NoError(t, err)
	t.Cleanup(func() { _ = s.admin.Close() })
	for deadline := time.After(2 * time.Minute); s.admin.Ping() != nil; {
		select {
		case <-time.After(50 * time.Millisecond):
			continue
		case <-exited:
		case <-deadline:
		}
		output, _ := os.ReadFile(log)
		t.Fatalf("mariadbd did not start:\n%s", output)
	}
	_, err = s.admin.Exec(`GRANT ALL ON *.* TO shop@'127.0.0.1' IDENTIFIED BY '` + Password + `'`)
	require.NoError(t, err)
	return s
}

// find also looks in /usr/sbin, where Debian puts the server off a user's PATH.
func find(t *testing.T, program string) string {
	t.Helper()
	for _, name := range []string{program, "/usr/sbin/" + program} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	if os.Getenv("CI") == "true" {
		t.Fatalf("CI=true requires %s", program)
	}
	t.Skipf("%s is not on the PATH", program)
	return ""
}

// NewDatabase creates an empty database and returns its mysql:// URL.
func (s *Server) NewDatabase(t *testing.T) string {
	t.Helper()
	s.databases++
	name := fmt.Sprint("shop", s.databases)
	_, err := s.admin.Exec("CREATE DATABASE " + name)
	require.NoError(t, err)
	return (&url.URL{Scheme: "mysql", User: url.UserPassword("shop", Password), Host: s.addr, Path: name}).String()
}

// Each runs test on SQLite and on MariaDB. Its argument gives the address of
// a new, empty database.
func Each(t *testing.T, test func(t *testing.T, newDatabase func(*testing.T) string)) {
	t.Run("SQLite", func(t *testing.T) {
		test(t, func(t *testing.T) string { return filepath.Join(t.TempDir(), "shop.db") })
	})
	t.Run("MariaDB", func(t *testing.T) { test(t, Start(t).NewDatabase) })
}
