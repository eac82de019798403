package tieredtest

import (
	"context"
	"errors"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/alicebob/miniredis/v2"
	"github.com/redis/go-redis/v9"
)

// clockStep is how far TTLs may lag. Advancing them walks every key.
const clockStep = 2 * time.Millisecond

var errStopped = errors.New("tieredtest: Redis is stopped")

// A server is a miniredis and the way to it. An outage closes the way and
// leaves the port open, since another process could take a port that was given up.
type server struct {
	mini   *miniredis.Miniredis
	tap    *miniredis.Subscriber
	counts chan uint64 // offers the number of messages published

	mu            sync.Mutex
	idle          sync.Cond // running has fallen to zero
	running       int       // commands
	noScripts     bool
	noConnections bool
	conns         []net.Conn
	advanced      time.Time // when TTLs were last brought up to date
}

func startServer() (*server, error) {
	mini, err := miniredis.Run()
	if err != nil {
		return nil, err
	}
	s := &server{mini: mini, tap: mini.NewSubscriber(), counts: make(chan uint64), advanced: time.Now()}
	s.idle.L = &s.mu
	s.tap.Psubscribe("*")
	go s.count()
	return s, nil
}

// count is handed each message before the command that publishes it returns.
func (s *server) count() {
	defer close(s.counts)
	var n uint64
	for {
		select {
		case _, open := <-s.tap.Pmessages():
			if !open {
				return
			}
			n++
		case s.counts <- n:
		}
	}
}

func (s *server) published() uint64 { return <-s.counts }

func (s *server) close() {
	s.refuseConnections()
	s.mini.Close()
	s.tap.Close()
}

// client returns a client that fails at once during an outage, and never otherwise.
func (s *server) client() *redis.Client {
	client := redis.NewClient(&redis.Options{
		Addr: s.mini.Addr(), Dialer: s.dial, MaxRetries: -1, DialerRetries: 1,
		DialTimeout: patience, ReadTimeout: patience, WriteTimeout: patience,
	})
	client.AddHook(s)
	return client
}

func (s *server) dial(ctx context.Context, network, addr string) (net.Conn, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.noConnections {
		return nil, errStopped
	}
	conn, err := new(net.Dialer).DialContext(ctx, network, addr)
	if err == nil {
		s.conns = append(s.conns, conn)
	}
	return conn, err
}

func (*server) DialHook(next redis.DialHook) redis.DialHook { return next }

func (s *server) ProcessHook(next redis.ProcessHook) redis.ProcessHook {
	return func(ctx context.Context, cmd redis.Cmder) error {
		return s.pass([]redis.Cmder{cmd}, func() error { return next(ctx, cmd) })
	}
}

func (s *server) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return func(ctx context.Context, cmds []redis.Cmder) error {
		return s.pass(cmds, func() error { return next(ctx, cmds) })
	}
}

// pass sends commands, unless there are scripts among them and those are refused.
func (s *server) pass(cmds []redis.Cmder, send func() error) error {
	if !s.admit(slices.ContainsFunc(cmds, isScript)) {
		for _, cmd := range cmds {
			cmd.SetErr(errStopped)
		}
		return errStopped
	}
	defer func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.running--; s.running == 0 {
			s.idle.Broadcast()
		}
	}()
	return send()
}

func isScript(cmd redis.Cmder) bool { return strings.HasPrefix(cmd.Name(), "eval") }

// admit also advances TTLs. Doing so here, and not on a timer, keeps them right
// however busy the machine is.
func (s *server) admit(script bool) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if script && s.noScripts {
		return false
	}
	if passed := time.Since(s.advanced); passed >= clockStep {
		s.mini.FastForward(passed)
		s.advanced = s.advanced.Add(passed)
	}
	s.running++
	return true
}

// refuseScripts stops all writes, and waits for the commands under way.
func (s *server) refuseScripts() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.noScripts = true; s.running > 0; {
		s.idle.Wait()
	}
}

func (s *server) acceptScripts() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.noScripts = false
}

// refuseConnections also closes those that are open.
func (s *server) refuseConnections() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, conn := range s.conns {
		_ = conn.Close()
	}
	s.conns, s.noConnections = nil, true
}

func (s *server) acceptConnections() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.noConnections = false
}
