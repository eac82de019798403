// Package faults breaks a node's own connections to Redis on request. It sends
// nothing to the server, and other clients of that server notice nothing.
package faults

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
)

// Redis is how the server appears to a node.
type Redis string

// The ways that it can appear.
const (
	Up      Redis = "up"
	Frozen  Redis = "frozen"  // connections stay open and nothing moves on them
	Stopped Redis = "stopped" // connections are closed and new ones refused
)

// State is the position of a node's switches.
type State struct {
	Redis        Redis `json:"redis"`
	DropMessages bool  `json:"drop_messages"` // pub/sub messages vanish; all else works
}

// A Change moves switches. Nil fields stay as they are.
type Change struct {
	Redis        *Redis `json:"redis,omitempty"`
	DropMessages *bool  `json:"drop_messages,omitempty"`
}

// Check reports whether the change names a known state.
func (c Change) Check() error {
	if c.Redis != nil && *c.Redis != Up && *c.Redis != Frozen && *c.Redis != Stopped {
		return fmt.Errorf("redis must be %q, %q or %q", Up, Frozen, Stopped)
	}
	return nil
}

// Restore is the change that ends every fault.
func Restore() Change { return Change{Redis: new(Up), DropMessages: new(false)} }

var errStopped = errors.New("connection refused by the shop's fault switch")

// A Switch applies faults to the connections made through [Switch.Wrap].
type Switch struct {
	position atomic.Pointer[position]

	mu    sync.Mutex // also orders changes of position
	conns map[*conn]struct{}
}

type position struct {
	State
	left chan struct{} // closed when the next position replaces this one
}

// NewSwitch returns a switch with no fault on.
func NewSwitch() *Switch {
	s := &Switch{conns: map[*conn]struct{}{}}
	s.position.Store(&position{State{Redis: Up}, make(chan struct{})})
	return s
}

// State returns the faults that are on.
func (s *Switch) State() State { return s.position.Load().State }

// Apply makes a change that passed [Change.Check], and returns the new state.
func (s *Switch) Apply(change Change) State {
	s.mu.Lock()
	defer s.mu.Unlock()
	state := s.State()
	if change.Redis != nil {
		state.Redis = *change.Redis
	}
	if change.DropMessages != nil {
		state.DropMessages = *change.DropMessages
	}
	if state.Redis == Stopped {
		for c := range s.conns {
			_ = c.closeLocked()
		}
	}
	close(s.position.Swap(&position{state, make(chan struct{})}).left)
	return state
}

// Dial opens a connection.
type Dial = func(ctx context.Context, network, addr string) (net.Conn, error)

// Wrap returns a dialer whose connections obey the switch.
func (s *Switch) Wrap(dial Dial) Dial {
	return func(ctx context.Context, network, addr string) (net.Conn, error) {
		refused := &net.OpError{Op: "dial", Net: network, Err: errStopped}
		if s.State().Redis == Stopped {
			return nil, refused
		}
		inner, err := dial(ctx, network, addr)
		if err != nil {
			return nil, err
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.State().Redis == Stopped {
			_ = inner.Close()
			return nil, refused
		}
		c := &conn{Conn: inner, owner: s, closed: make(chan struct{})}
		s.conns[c] = struct{}{}
		return c.withSocket(), nil
	}
}
