package testserver

import (
	"fmt"
	"os"
	"os/exec"
	"slices"
	"testing"
)

// MySQL returns the path of a mysqld to test, or "". Debian has
// none, so it is tested only if the environment's TIERCACHE_MYSQLD names one.
func MySQL() string { return os.Getenv("TIERCACHE_MYSQLD") }

// foldNames is a flag that MySQL must also have when it creates its files.
const foldNames = "--lower-case-table-names=1"

// StartMySQLToFollow is [StartMariaDBToFollow] for the server that [MySQL] names,
// which must be there. It loads the plugin for semi-synchronous replication, switched off.
func StartMySQLToFollow(tb testing.TB, flags ...string) *Database {
	tb.Helper()
	daemon := MySQL()
	d := newDatabase(tb)
	common := []string{"--no-defaults", "--datadir=" + d.path("data"), "--tmpdir=" + d.dir,
		"--sync-binlog=0"}
	if os.Geteuid() == 0 {
		common = append(common, "--user=root")
	}
	if slices.Contains(flags, foldNames) {
		common = append(common, foldNames)
	}
	d.install(exec.Command(daemon, slices.Concat(common, []string{"--initialize-insecure"})...))

	account := fmt.Sprintf("%s@'%s'", DatabaseUser, host)
	grant := fmt.Sprintf("CREATE USER IF NOT EXISTS %s IDENTIFIED BY '%s';\nGRANT ALL ON *.* TO %[1]s WITH GRANT OPTION;\n", account, DatabasePassword)
	serving := []string{"--bind-address=" + host, "--port=" + d.port, "--skip-name-resolve", "--mysqlx=OFF",
		"--gtid-mode=ON", "--enforce-gtid-consistency=ON", "--plugin-load-add=semisync_source.so",
		"--socket=" + d.path("socket"), "--init-file=" + d.writeFile("init.sql", grant)}
	d.serve(exec.Command(daemon, slices.Concat(common, serving, followFlags, flags)...), os.Kill, d.greets)
	return d
}
