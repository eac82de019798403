package tieredtest

import (
	"io"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/alicebob/miniredis/v2"
	miniserver "github.com/alicebob/miniredis/v2/server"
)

// clockStep is how far TTLs may lag. Advancing them walks every key.
const clockStep = 2 * time.Millisecond

// stoppedReply is no valid reply. So a client fails as it does on a broken
// connection, but without the retries that would take it a second.
const stoppedReply = "tieredtest: Redis is stopped\r\n"

// A server is a miniredis behind a port of our own. In an outage the port turns
// callers away and stays open, since another process could take one that was given up.
type server struct {
	mini      *miniredis.Miniredis
	listener  net.Listener
	accepting sync.WaitGroup
	refusing  sync.WaitGroup
	noScripts atomic.Bool

	mu            sync.Mutex
	noConnections bool
	conns         map[*conn]bool

	clock    sync.Mutex
	advanced time.Time // when TTLs were last brought up to date
}

func startServer() (*server, error) {
	mini, err := miniredis.Run()
	if err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		mini.Close()
		return nil, err
	}
	s := &server{mini: mini, listener: listener, conns: map[*conn]bool{}, advanced: time.Now()}
	mini.Server().SetPreHook(s.hangUpOnScript)
	s.accepting.Go(s.accept)
	return s, nil
}

func (s *server) close() {
	_ = s.listener.Close()
	s.accepting.Wait()
	s.refuseAll()
	s.refusing.Wait()
	s.mini.Close()
}

func (s *server) accept() {
	for {
		accepted, err := s.listener.Accept()
		if err != nil {
			return
		}
		s.serve(&conn{accepted, s})
	}
}

func (s *server) serve(c *conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.conns[c] = true
	if s.noConnections {
		s.refusing.Go(c.turnAway)
	} else {
		s.mini.Server().ServeConn(c)
	}
}

// hangUpOnScript is called before each command, and reports whether it has dealt with it.
func (s *server) hangUpOnScript(peer *miniserver.Peer, command string, _ ...string) bool {
	refused := s.noScripts.Load() && strings.HasPrefix(command, "EVAL")
	if refused {
		peer.WriteRaw(stoppedReply)
		peer.Close()
	}
	return refused
}

// refuseAll also closes the connections that are open.
func (s *server) refuseAll() {
	s.noScripts.Store(true)
	s.hangUp(true)
}

// acceptConnections lets nodes subscribe, but not yet write or send heartbeats.
// It closes the connections that were made in the outage, which a pool may have kept unused.
func (s *server) acceptConnections() { s.hangUp(false) }

func (s *server) hangUp(refuseNew bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.noConnections = refuseNew
	for c := range s.conns {
		_ = c.Conn.Close()
	}
}

func (s *server) acceptScripts() { s.noScripts.Store(false) }

// advanceTTLs is called as commands arrive. Doing so then, and not on a timer,
// keeps TTLs right however busy the machine is.
func (s *server) advanceTTLs() {
	s.clock.Lock()
	defer s.clock.Unlock()
	if passed := time.Since(s.advanced); passed >= clockStep {
		s.mini.FastForward(passed)
		s.advanced = s.advanced.Add(passed)
	}
}

// A conn is the server's end of a connection.
type conn struct {
	net.Conn
	server *server
}

func (c *conn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	c.server.advanceTTLs()
	return n, err
}

// turnAway answers the caller's first command, and waits for it to hang up. To
// close first could reset the connection, and lose the answer.
func (c *conn) turnAway() {
	defer c.Close()
	if _, err := c.Conn.Read(make([]byte, 1)); err == nil {
		_, _ = io.WriteString(c, stoppedReply)
		_, _ = io.Copy(io.Discard, c.Conn)
	}
}

func (c *conn) Close() error {
	c.server.mu.Lock()
	defer c.server.mu.Unlock()
	delete(c.server.conns, c)
	return c.Conn.Close()
}
