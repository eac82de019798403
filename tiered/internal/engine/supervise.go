package engine

import (
	"sync"

	"github.com/tiercache/tiercache/internal/topology"
	"github.com/tiercache/tiercache/tiered/internal/engine/config"
)

// A Supervisor runs a Redis in this process, and is given every engine that
// connects to it, whoever made the client. Package tieredtest has the only one.
//
// It knows what a node can only guess from the clock: that its server is never
// silent, and when other nodes may have deferred writes. So its engines take a
// stall of the machine for nothing more than that.
type Supervisor interface {
	// Adjust may change an engine's validated options before anything has used them.
	Adjust(*config.Config)
	// Adopt is given an engine once it has started.
	Adopt(*Engine)
	// InOutage reports whether Redis is stopped, or some node has yet to send
	// the writes that it deferred meanwhile.
	InOutage() bool
}

// supervisors maps a server's address to its Supervisor. It is empty outside tests.
var supervisors sync.Map

// Supervise gives s the engines that connect to an address, until stop is called.
func Supervise(addr string, s Supervisor) (stop func()) {
	supervisors.Store(addr, s)
	return func() { supervisors.CompareAndDelete(addr, s) }
}

// supervisorFor returns the supervisor of a cache's Redis, which has adjusted cfg, or nil.
func supervisorFor(cfg *config.Config) Supervisor {
	server, _ := topology.Of(cfg.Redis) // a client that is refused has no address, and connect reports it
	found, ok := supervisors.Load(server.Addr)
	if !ok {
		return nil
	}
	s := found.(Supervisor)
	s.Adjust(cfg)
	cfg.InOutage = s.InOutage
	return s
}

// BeatNow brings the next heartbeat forward, and with it the replay of deferred writes.
func (e *Engine) BeatNow() { e.Watch.Wake.Heartbeat.Send() }

// Hearing reports whether a message is being applied, or reported to observers.
func (e *Engine) Hearing() bool { return e.Watch.Hearing() }
