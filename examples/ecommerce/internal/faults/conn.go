package faults

import (
	"io"
	"net"
	"os"
	"sync/atomic"
	"syscall"
	"time"
)

// A conn is a connection that obeys a Switch.
type conn struct {
	net.Conn
	owner  *Switch
	closed chan struct{}

	readDeadline, writeDeadline atomic.Int64 // Unix nanoseconds; 0 for none
	subscribed                  atomic.Bool

	// Bytes that were read from the server but not handed on. Only Read uses them.
	partial []byte // the start of a subscriber's next reply
	ready   []byte
}

// withSocket lets go-redis see the socket, if there is one, as it would without
// the switch: that is how it finds idle connections that the server has closed.
func (c *conn) withSocket() net.Conn {
	if socket, ok := c.Conn.(syscall.Conn); ok {
		return socketConn{c, socket}
	}
	return c
}

type socketConn struct {
	*conn
	socket syscall.Conn
}

func (c socketConn) SyscallConn() (syscall.RawConn, error) { return c.socket.SyscallConn() }

func (c *conn) Write(p []byte) (int, error) {
	if err := c.waitWhileFrozen("write", &c.writeDeadline); err != nil {
		return 0, err
	}
	if isSubscribe(p) {
		c.subscribed.Store(true)
	}
	n, err := c.Conn.Write(p)
	return n, c.explain(err)
}

func (c *conn) Read(p []byte) (int, error) {
	for len(c.ready) == 0 {
		n, err := c.Conn.Read(p)
		if n == 0 {
			return 0, c.explain(err)
		}
		switch {
		case c.subscribed.Load():
			c.sortReplies(p[:n])
		case c.owner.State().Redis == Frozen:
			c.ready = append(c.ready, p[:n]...)
		default:
			return n, err
		}
	}
	if err := c.waitWhileFrozen("read", &c.readDeadline); err != nil {
		return 0, err
	}
	n := copy(p, c.ready)
	c.ready = c.ready[n:]
	return n, nil
}

// sortReplies moves whole replies to ready, but for the messages to be dropped.
func (c *conn) sortReplies(data []byte) {
	c.partial = append(c.partial, data...)
	for n := replyLength(c.partial); n > 0; n = replyLength(c.partial) {
		if reply := c.partial[:n]; !c.owner.State().DropMessages || !isMessage(reply) {
			c.ready = append(c.ready, reply...)
		}
		c.partial = c.partial[n:]
	}
}

func (c *conn) waitWhileFrozen(op string, deadline *atomic.Int64) error {
	for now := c.owner.position.Load(); now.Redis == Frozen; now = c.owner.position.Load() {
		var expired <-chan time.Time
		if at := deadline.Load(); at != 0 {
			expired = time.After(time.Until(time.Unix(0, at)))
		}
		select {
		case <-now.left:
		case <-c.closed:
			return c.explain(net.ErrClosed)
		case <-expired:
			return &net.OpError{Op: op, Net: "tcp", Addr: c.RemoteAddr(), Err: os.ErrDeadlineExceeded}
		}
	}
	return nil
}

// explain makes a connection that the switch closed look closed by the server.
func (c *conn) explain(err error) error {
	if err != nil && c.owner.State().Redis == Stopped {
		return io.EOF
	}
	return err
}

func (c *conn) SetDeadline(t time.Time) error {
	c.readDeadline.Store(nanos(t))
	c.writeDeadline.Store(nanos(t))
	return c.Conn.SetDeadline(t)
}

func (c *conn) SetReadDeadline(t time.Time) error {
	c.readDeadline.Store(nanos(t))
	return c.Conn.SetReadDeadline(t)
}

func (c *conn) SetWriteDeadline(t time.Time) error {
	c.writeDeadline.Store(nanos(t))
	return c.Conn.SetWriteDeadline(t)
}

func nanos(t time.Time) int64 {
	if t.IsZero() {
		return 0
	}
	return t.UnixNano()
}

func (c *conn) Close() error {
	c.owner.mu.Lock()
	defer c.owner.mu.Unlock()
	return c.closeLocked()
}

func (c *conn) closeLocked() error {
	if _, open := c.owner.conns[c]; !open {
		return nil
	}
	delete(c.owner.conns, c)
	close(c.closed)
	return c.Conn.Close()
}
