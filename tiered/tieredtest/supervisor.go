package tieredtest

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tiercache/tiercache/tiered/internal/engine"
	"github.com/tiercache/tiercache/tiered/internal/engine/config"
)

// A supervisor keeps the caches of one Redis. It is an [engine.Supervisor].
type supervisor struct {
	budget   time.Duration // the least ReadBudget and WriteBudget
	inOutage atomic.Bool

	mu      sync.Mutex
	engines []*engine.Engine // nil until the first is adopted
}

func (s *supervisor) Adjust(cfg *config.Config) {
	cfg.Remote.ReadBudget = max(cfg.Remote.ReadBudget, s.budget)
	cfg.Remote.WriteBudget = max(cfg.Remote.WriteBudget, s.budget)
}

func (s *supervisor) Adopt(e *engine.Engine) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.engines = append(slices.DeleteFunc(s.engines, (*engine.Engine).Closed), e)
}

func (s *supervisor) InOutage() bool { return s.inOutage.Load() }

// used reports whether any cache has connected.
func (s *supervisor) used() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.engines != nil
}

// open returns the caches that have not been closed, the oldest first.
func (s *supervisor) open() []*engine.Engine {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(s.engines), (*engine.Engine).Closed)
}
