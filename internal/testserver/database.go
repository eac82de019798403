package testserver

import (
	"errors"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"testing"
)

// The account that every Database has. It may do anything.
const (
	DatabaseUser     = "tester"
	DatabasePassword = "s3cret/p@ss#word" // it needs escaping in a URL
)

// A Database is a MariaDB, MySQL or PostgreSQL server. Tests connect with a driver of
// their own, as [DatabaseUser], and create the databases that they need. Its
// address and its files outlast a restart. Its methods are for one goroutine at a time.
type Database struct {
	// Addr is the host and port.
	Addr string

	tb   testing.TB
	port string
	dir  string

	command *exec.Cmd // never started itself: each run is a copy
	stop    os.Signal
	ready   func() bool
	process *os.Process   // nil while the server is down
	exited  chan struct{} // closed when process has ended
}

func newDatabase(tb testing.TB) *Database {
	tb.Helper()
	// tb.TempDir can be too long for a socket's path, and is closed to other users.
	dir, err := os.MkdirTemp("", "database")
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { _ = os.RemoveAll(dir) })
	port := strconv.Itoa(reservePort(tb))
	return &Database{Addr: net.JoinHostPort(host, port), tb: tb, port: port, dir: dir}
}

func (d *Database) path(name string) string { return filepath.Join(d.dir, name) }

// writeFile puts a file in the server's folder, and returns its path.
func (d *Database) writeFile(name, text string) string {
	d.tb.Helper()
	// The server may run as another user, and Chmod is not subject to the umask.
	if err := errors.Join(os.WriteFile(d.path(name), []byte(text), 0o644), os.Chmod(d.path(name), 0o644)); err != nil {
		d.tb.Fatal(err)
	}
	return d.path(name)
}

// install runs the program that creates the server's files.
func (d *Database) install(cmd *exec.Cmd) {
	d.tb.Helper()
	cmd.Dir = d.dir
	if output, err := cmd.CombinedOutput(); err != nil {
		d.tb.Fatalf("%s: %v\n%s", cmd, err, output)
	}
}

// serve starts the server and waits until it is ready. It gets stop when the test ends.
func (d *Database) serve(cmd *exec.Cmd, stop os.Signal, ready func() bool) {
	d.tb.Helper()
	d.command, d.stop, d.ready = cmd, stop, ready
	d.tb.Cleanup(d.Kill)
	d.Restart()
}

// Kill ends the server at once, as a crash would. It does nothing if it is down.
func (d *Database) Kill() {
	if d.process == nil {
		return
	}
	if d.process.Signal(d.stop) != nil {
		_ = d.process.Kill()
	}
	<-d.exited
	d.process = nil
}

// Restart kills the server if it is running, starts it again and waits until it answers.
func (d *Database) Restart() {
	d.tb.Helper()
	d.Kill()
	log, err := os.Create(d.path("server.log"))
	if err != nil {
		d.tb.Fatal(err)
	}
	defer log.Close()
	cmd := exec.Command(d.command.Path, d.command.Args[1:]...)
	cmd.Dir, cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = d.dir, log, log, d.command.SysProcAttr
	if d.exited, err = Spawn(cmd); err != nil {
		d.tb.Fatalf("start %s: %v", cmd.Path, err)
	}
	d.process = cmd.Process
	await(d.tb, "an answer from "+cmd.Path, func() bool {
		select {
		case <-d.exited:
			output, _ := os.ReadFile(log.Name())
			d.tb.Fatalf("%s ended:\n%s", cmd, output)
		default:
		}
		return d.ready()
	})
}
