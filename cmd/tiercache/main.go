// Tiercache looks into the caches of package tiered in Redis, and invalidates them.
//
//	tiercache -redis URL check [CACHE]            is this server fit for a cache?
//	tiercache -redis URL status [CACHE...]        the caches, their nodes and write rates
//	tiercache -redis URL watch CACHE              the writes as they happen
//	tiercache -redis URL get CACHE KEY            what Redis holds for a key
//	tiercache -redis URL invalidate CACHE KEY...  void keys or tags, on every node
//	tiercache -redis URL clear CACHE              void a whole cache, on every node
//
// The manual is docs/cli.md.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/redis/go-redis/v9/logging"

	"github.com/tiercache/tiercache/cmd/tiercache/internal/admin"
	"github.com/tiercache/tiercache/cmd/tiercache/internal/connect"
	"github.com/tiercache/tiercache/cmd/tiercache/internal/show"
)

// Exit codes.
const (
	exitOK    = 0
	exitUnfit = 1 // check ran and found a fault
	exitError = 2 // bad input, or the command could not run to its end
)

var (
	errUnfit       = errors.New("the server is unfit")
	errInterrupted = errors.New("interrupted")
)

// A process is what the command has of its surroundings.
type process struct {
	stdin          io.Reader
	stdout, stderr io.Writer
	getenv         func(string) string
}

// A session is one run of a command.
type session struct {
	process
	options
	conn      *connect.Conn // nil until it is opened
	outputErr error         // the first failure to write to stdout
}

func main() {
	logging.Disable() // go-redis would log each failed dial, which the command reports once
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second Ctrl-C ends the process at once
	os.Exit(run(ctx, os.Args[1:], process{os.Stdin, os.Stdout, os.Stderr, os.Getenv}))
}

func run(ctx context.Context, args []string, p process) int {
	s := &session{process: p}
	s.redis.Getenv = p.getenv
	cmd, args, err := s.parse(args)
	if err == nil {
		err = cmd.run(s, ctx, args)
	}
	if s.conn != nil {
		s.conn.Close()
	}
	switch {
	case s.outputErr != nil:
		err = fmt.Errorf("write the output: %w", s.outputErr)
	case err == nil || errors.Is(err, flag.ErrHelp):
		return exitOK
	case errors.Is(err, errUnfit):
		return exitUnfit
	case ctx.Err() != nil && !errors.Is(err, errInterrupted):
		err = errInterrupted
	}
	s.tell("%v", err)
	return exitError
}

// open connects to Redis. Only check has a use for a replica.
func (s *session) open(ctx context.Context, replicaWillDo bool) (_ *admin.Admin, err error) {
	if s.conn, err = connect.Open(ctx, s.redis); err != nil {
		return nil, err
	}
	if s.conn.Replica && !replicaWillDo {
		return nil, fmt.Errorf("%s is a replica, which may be behind and takes no writes; name its primary", s.conn.Description)
	}
	return &admin.Admin{Conn: s.conn, ScanLimit: s.scanLimit}, nil
}

// find connects to Redis, and looks a cache up.
func (s *session) find(ctx context.Context, name string) (*admin.Admin, admin.Cache, error) {
	a, err := s.open(ctx, false)
	if err != nil {
		return nil, admin.Cache{}, err
	}
	cache, err := a.Find(ctx, name)
	return a, cache, err
}

// print writes one line of the result as text.
func (s *session) print(format string, args ...any) {
	s.write([]byte(show.Line(fmt.Sprintf(format, args...))), nil)
}

// printJSON writes a result as one line of JSON.
func (s *session) printJSON(result any) { s.write(show.Marshal(result)) }

func (s *session) write(line []byte, err error) {
	if err == nil {
		_, err = s.stdout.Write(append(line, '\n'))
	}
	if s.outputErr == nil {
		s.outputErr = err
	}
}

// tell writes a note or an error, which is no part of the result.
func (s *session) tell(format string, args ...any) {
	fmt.Fprintln(s.stderr, "tiercache:", show.Line(s.redis.Redact(fmt.Sprintf(format, args...))))
}
