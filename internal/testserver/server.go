// Package testserver starts real servers on free loopback ports for tests and
// benchmarks: Redis or Valkey, alone, under Sentinel or as a cluster; MariaDB; and
// PostgreSQL. It imports no database driver.
//
// Each function skips the test if its server is not installed, or fails it
// if the environment has CI=true. Servers end with the test. On Linux they also
// end when the test binary is killed.
package testserver

import (
	"bufio"
	"context"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	host     = "127.0.0.1"
	patience = time.Minute // generous, for a machine that is starved of CPU
)

// A Server is one Redis or Valkey. Its address and its directory outlast a restart.
// Kill, Freeze, Thaw and Restart are for the test's own goroutine.
type Server struct {
	// Addr is the host and port.
	Addr string

	tb      testing.TB
	profile Profile
	port    int
	dir     string
	args    []string
	admin   *redis.Client
	process *os.Process   // nil while the server is down
	exited  chan struct{} // closed when process has ended

	auditing sync.WaitGroup // the audit of a strict server's keys, which ends with process
}

// Require skips the test if redis-server is not on the PATH, or fails it if CI=true.
func Require(tb testing.TB) {
	tb.Helper()
	Profile{}.Require(tb)
}

// find returns the path of a program, from the PATH or else from the folders that
// match the patterns. Without it the test is skipped, or fails if CI=true.
func find(tb testing.TB, name string, patterns ...string) string {
	tb.Helper()
	candidates := []string{name}
	for _, pattern := range patterns {
		matches, _ := filepath.Glob(filepath.Join(pattern, name))
		candidates = append(candidates, matches...)
	}
	for _, candidate := range candidates {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	if os.Getenv("CI") == "true" {
		tb.Fatalf("CI=true requires %s, which is not on the PATH", name)
	}
	tb.Skipf("%s is not on the PATH", name)
	return ""
}

// Start starts a server that saves nothing unless told to, and waits until it
// answers. Flags are redis-server's own, such as "--maxmemory", "4mb".
func Start(tb testing.TB, flags ...string) *Server {
	tb.Helper()
	return Profile{}.Start(tb, flags...)
}

// Start is the package's [Start] for a server of this profile.
func (p Profile) Start(tb testing.TB, flags ...string) *Server {
	tb.Helper()
	s := p.newServer(tb)
	s.args = slices.Concat([]string{
		"--port", strconv.Itoa(s.port), "--bind", host, "--dir", s.dir,
		"--save", "", "--appendonly", "no", "--repl-diskless-sync-delay", "0",
	}, p.flags(), flags)
	s.Restart()
	return s
}

func (p Profile) newServer(tb testing.TB) *Server {
	tb.Helper()
	p.Require(tb)
	s := &Server{tb: tb, profile: p, port: reservePort(tb), dir: tb.TempDir()}
	s.Addr = net.JoinHostPort(host, strconv.Itoa(s.port))
	s.admin = redis.NewClient(&redis.Options{Addr: s.Addr, ReadTimeout: patience})
	tb.Cleanup(func() {
		_ = s.admin.Close()
		s.Kill()
	})
	return s
}

// URL returns the address in the form that redis.ParseURL takes.
func (s *Server) URL() string { return "redis://" + s.Addr }

// Client returns a new client with default options, closed when the test ends.
func (s *Server) Client() *redis.Client {
	client := redis.NewClient(&redis.Options{Addr: s.Addr})
	s.tb.Cleanup(func() { _ = client.Close() })
	return client
}

// Do runs a command that must succeed.
func (s *Server) Do(args ...any) *redis.Cmd {
	s.tb.Helper()
	cmd := s.admin.Do(context.Background(), args...)
	if err := cmd.Err(); err != nil {
		s.tb.Fatalf("%v on %s: %v", args, s.Addr, err)
	}
	return cmd
}

// Info returns one field of INFO, or "" if the server does not give it.
func (s *Server) Info(field string) string {
	info, _ := s.admin.Do(context.Background(), s.profile.info(), "all").Text()
	for line := range strings.Lines(info) {
		if value, ok := strings.CutPrefix(line, field+":"); ok {
			return strings.TrimSpace(value)
		}
	}
	return ""
}

// Running reports whether the server has a process, frozen or not.
func (s *Server) Running() bool { return s.process != nil }

// Kill ends the server at once, as a crash would. It does nothing if it is down.
func (s *Server) Kill() {
	if s.process == nil {
		return
	}
	_ = s.process.Kill()
	<-s.exited
	s.auditing.Wait()
	s.process = nil
}

// Freeze stops the process. Its connections stay open and nothing answers.
func (s *Server) Freeze() {
	s.tb.Helper()
	Freeze(s.tb, s.process)
}

// Thaw lets a frozen server go on.
func (s *Server) Thaw() {
	s.tb.Helper()
	Thaw(s.tb, s.process)
}

// DeleteSnapshot makes the next Restart an empty one.
func (s *Server) DeleteSnapshot() {
	s.tb.Helper()
	if err := os.RemoveAll(filepath.Join(s.dir, "dump.rdb")); err != nil {
		s.tb.Fatal(err)
	}
}

// Restart kills the server if it is running, starts it again and waits until it
// answers. It holds what the last SAVE wrote, or nothing.
func (s *Server) Restart() {
	s.tb.Helper()
	s.Kill()
	logPath := filepath.Join(s.dir, "server.log")
	log, err := os.Create(logPath)
	if err != nil {
		s.tb.Fatal(err)
	}
	defer log.Close()
	program := s.profile.program()
	cmd := exec.Command(program, s.args...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = s.dir, log, log
	if s.exited, err = Spawn(cmd); err != nil {
		s.tb.Fatalf("start %s: %v", program, err)
	}
	s.process = cmd.Process
	await(s.tb, "an answer from "+s.Addr, func() bool {
		select {
		case <-s.exited:
			output, _ := os.ReadFile(logPath)
			s.tb.Fatalf("%s %q ended:\n%s", program, s.args, output)
		default:
		}
		return s.answers()
	})
	if s.profile.Strict {
		s.auditKeys()
	}
}

// answers takes any reply but LOADING as a sign of life, since the server may want a password.
func (s *Server) answers() bool {
	conn, err := net.DialTimeout("tcp", s.Addr, time.Second)
	if err != nil {
		return false
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(time.Second))
	if _, err := conn.Write([]byte("PING\r\n")); err != nil {
		return false
	}
	reply, err := bufio.NewReader(conn).ReadString('\n')
	return err == nil && !strings.HasPrefix(reply, "-LOADING")
}

// Spawn starts cmd and returns a channel that is closed once it has ended.
// On Linux the process cannot outlive this one.
func Spawn(cmd *exec.Cmd) (exited chan struct{}, err error) {
	dieWithParent(cmd)
	started := make(chan error)
	done := make(chan struct{})
	go func() {
		defer close(done)
		// The kernel's notion of the parent is the thread, so keep it alive.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		err := cmd.Start()
		started <- err
		if err == nil {
			_ = cmd.Wait()
		}
	}()
	return done, <-started
}

func await(tb testing.TB, what string, done func() bool) {
	tb.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			tb.Fatalf("waited %v for %s", patience, what)
		}
	}
}
