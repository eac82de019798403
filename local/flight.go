package local

import (
	"sync/atomic"

	"github.com/tiercache/tiercache/internal/loads"
)

// flight is one load of one key, which any number of callers may wait for.
//
// Its result is wanted for as long as it is in its shard's map. Every write to
// the key takes it out under the shard's lock, and the result is stored under
// that lock only if it is still there. So a write always wins over a load that
// began before it, and a caller who comes after the write never joins that load.
// A private flight is never in the map: it has one caller, and stores nothing.
type flight[K comparable, V any] struct {
	key   K
	hash  uint32
	batch *batch

	answer[V] // set when the loader has ended

	// A private flight may stand in for one that its caller could not wait for.
	// It began later, so its answer is as fresh, and serves the next such caller.
	standsFor *flight[K, V]
	standIn   atomic.Pointer[answer[V]] // from a flight that stood for this one and did not fail

	finished bool            // guarded by the shard's lock
	storeErr error           // from Weigher or Expiry; set before done is closed
	removed  []removal[K, V] // what storing the result removed; likewise
	done     chan struct{}
}

// batch is what the flights of one call of the loader share.
type batch struct {
	group loads.Group

	// answered is closed once the flights have their answers, if Weigher or
	// Expiry may then keep them from finishing. It is nil without those.
	answered chan struct{}
}

func (c *Cache[K, V]) newBatch() *batch {
	b := &batch{}
	if c.opts.Weigher != nil || c.opts.Expiry.Create != nil {
		b.answered = make(chan struct{})
	}
	return b
}

func newFlight[K comparable, V any](hash uint32, key K, b *batch) *flight[K, V] {
	return &flight[K, V]{key: key, hash: hash, batch: b, done: make(chan struct{})}
}

// doneFlight returns a flight for an answer that needs no load.
func doneFlight[K comparable, V any](key K, a answer[V]) *flight[K, V] {
	f := &flight[K, V]{key: key, answer: a, done: make(chan struct{})}
	close(f.done)
	return f
}

// setAnswer records what the loader said of f's key.
func (f *flight[K, V]) setAnswer(a answer[V]) {
	f.answer = a
	if f.standsFor != nil && !isFailure(a.err) {
		f.standsFor.standIn.Store(&f.answer)
	}
}

// substitute returns a flight for a caller who has just joined f but must not
// wait for it. That is either done, or a private one of batch b.
func (f *flight[K, V]) substitute(b *batch) *flight[K, V] {
	if a := f.standIn.Load(); a != nil {
		return doneFlight(f.key, *a)
	}
	private := newFlight[K, V](f.hash, f.key, b)
	private.standsFor = f
	return private
}

// result returns f's outcome, if f is done.
func (f *flight[K, V]) result() (a answer[V], done bool) {
	select {
	case <-f.done:
		if f.storeErr != nil {
			return answer[V]{err: f.storeErr}, true
		}
		return f.answer, true
	default:
		return a, false
	}
}

// join returns the flight that will bring key's value. If that is of batch b,
// it is new and the caller must run it. If the value has arrived since the
// caller missed it, the flight is already done.
func (c *Cache[K, V]) join(key K, b *batch) (f *flight[K, V]) {
	hash := c.hash(key)
	s := c.shard(hash)
	for f == nil {
		seen := c.find(hash, key)
		if value, _, ok := c.read(seen); ok {
			return doneFlight(key, answer[V]{value: value, found: true})
		}
		s.mu.Lock()
		if f = s.flights.Get(key); f == nil && c.find(hash, key) == seen {
			f = newFlight[K, V](hash, key, b)
			s.flights.Put(key, f)
		}
		s.mu.Unlock()
	}
	return f
}

// finish stores w, if there is one and f is still wanted, and wakes f's
// callers. Only the first call for a flight counts. It calls no callback and
// waits for none, so the caller must report f.removed.
func (c *Cache[K, V]) finish(f *flight[K, V], w *write[K, V], storeErr error) {
	s := c.shard(f.hash)
	s.mu.Lock()
	first, applied := !f.finished, false
	f.finished = true
	if s.flights.Get(f.key) == f {
		s.flights.Delete(f.key)
		if held := s.claimOnLocked(f.key); w != nil && held != nil {
			held.loaded = w
		} else if applied = w != nil; applied {
			c.applyLocked(s, w)
		}
	}
	s.mu.Unlock()
	if !first {
		return
	}
	defer close(f.done)
	f.storeErr = storeErr
	if applied {
		f.removed = c.account(w, nil)
	}
}
