package scope

import (
	"sync"

	"github.com/tiercache/tiercache/tiered/internal/engine/state"
)

// A Memo holds what the loaders under one read in a transaction have loaded.
// Nothing is cached there, so without it a part that many values share would be
// loaded once for each path to it. Its methods accept nil, which holds nothing.
type Memo struct {
	tx Transaction

	mu       sync.Mutex
	outcomes map[state.LoadKey]state.Outcome
}

// Memo returns the memo of the running loader, if that was called in this very transaction.
func (s *Scope) Memo() *Memo {
	if load := s.Load(); load != nil && load.memo != nil && load.memo.tx == s.tx {
		return load.memo
	}
	return nil
}

// Get returns a key's outcome, which has no Entry if the memo lacks it.
func (m *Memo) Get(k state.LoadKey) state.Outcome {
	if m == nil {
		return state.Outcome{}
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.outcomes[k]
}

// Put records a key's outcome.
func (m *Memo) Put(k state.LoadKey, o state.Outcome) {
	if m == nil {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.outcomes == nil {
		m.outcomes = map[state.LoadKey]state.Outcome{}
	}
	m.outcomes[k] = o
}

// Clear forgets everything, after a write.
func (m *Memo) Clear() {
	if m != nil {
		m.mu.Lock()
		defer m.mu.Unlock()
		m.outcomes = nil
	}
}
