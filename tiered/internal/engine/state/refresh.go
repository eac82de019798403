package state

import (
	"time"

	"github.com/tiercache/tiercache/versioning"
)

const (
	// RefreshShare is the last part of a value's life, as a divisor, in which a read refreshes it.
	RefreshShare = 5

	// maxRefreshes bounds the refresh reads that run at once.
	maxRefreshes = 64

	// minRefreshRetry keeps a refresh that fails from being tried on every read.
	minRefreshRetry = 10 * time.Millisecond
)

// schedule sets when a read must next take the slow path for an entry: to
// refresh or expire it, or to see whether its key has turned hot.
func (s *State) schedule(e *Entry, now versioning.Instant) {
	due := e.refreshAt
	if hotTTL := s.cfg.HotTTL; hotTTL > 0 {
		due = min(due, max(e.LoadedAt+hotTTL, now+hotTTL/RefreshShare))
	}
	e.due.Store(int64(due))
}

// beginRefreshLocked returns a read that renews entries near their end, or nil
// if none needs it. Each entry comes due again halfway to its end, in case this
// attempt fails or finds another node loading.
func (s *State) beginRefreshLocked(due []*Entry, now versioning.Instant) *Read {
	if len(due) == 0 || s.closed {
		return nil
	}
	r := &Read{Began: now, isRefresh: true}
	for _, e := range due {
		e.refreshAt = min(now+max((e.ExpiresAt-now)/2, minRefreshRetry), e.ExpiresAt)
		s.schedule(e, now)
		if s.refreshes == maxRefreshes || s.flights[e.Key.Name] != nil {
			continue
		}
		if f := s.startLocked(r, &e.Key); e.EndsInRedis {
			// Redis holds the same old value, unless another node has just refreshed it.
			f.NotBefore = e.LoadedAt + (now-e.LoadedAt)/2
		}
	}
	if len(r.Flights) == 0 {
		return nil
	}
	s.refreshes++
	return r
}
