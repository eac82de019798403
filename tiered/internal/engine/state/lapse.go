package state

import (
	"time"

	"github.com/tiercache/tiercache/versioning"
)

// A node that gets no CPU sends no heartbeats, so its trust in Redis lapses though
// nothing is wrong there. One round trip would restore it, and make every local
// entry good again. So reads wait for that rather than go to the database. On a
// saturated node, their waiting is also what frees the CPU for the heartbeat.

// A Lapse tells a read to wait for a heartbeat.
type Lapse struct {
	// Heartbeat is closed when the next one has come back.
	Heartbeat <-chan struct{}
	// Overdue means that only this node's own heartbeat is lacking, and not another's report.
	Overdue bool

	partition int
}

// lapseLocked returns a lapse in one of the keys' partitions that a read which
// began at the given time should wait out. Its Heartbeat is nil if there is none.
func (s *State) lapseLocked(keys []Key, began versioning.Instant) Lapse {
	if s.cfg.Redis == nil {
		return Lapse{}
	}
	for i := range keys {
		at := keys[i].Partition
		p := &s.parts[at]
		trustedAt, ok := p.view.Vouch(began)
		overdue := trustedAt != versioning.Never
		if ok || !overdue && !p.view.Waiting() || p.lapseOutlasted || !s.cfg.Redis.Readable(at) || s.deferred.Pending(at) {
			continue
		}
		if s.nextHeartbeat == nil {
			s.nextHeartbeat = make(chan struct{})
		}
		return Lapse{Heartbeat: s.nextHeartbeat, Overdue: overdue, partition: at}
	}
	return Lapse{}
}

// LapseOutlasted records that a read has waited in vain. No more will wait for
// that partition until a heartbeat has been of some use.
func (s *State) LapseOutlasted(l Lapse) {
	s.mu.Lock()
	defer s.unlock()
	s.parts[l.partition].lapseOutlasted = true
	s.wakeLapsedLocked()
}

// endLapsesLocked follows the return of heartbeats.
func (s *State) endLapsesLocked(beats []Heartbeat, now versioning.Instant) {
	for _, b := range beats {
		p := &s.parts[b.Partition]
		if trustedAt, _ := p.view.Vouch(now); trustedAt != versioning.Never {
			p.lapseOutlasted = false
		}
		switch w := &p.waits; {
		case b.Failed:
			*w = waitRun{}
		case !p.view.Waiting():
		case w.last == 0 || now-w.last > s.longestWait():
			*w = waitRun{now, now}
		default:
			w.last = now
		}
	}
	s.wakeLapsedLocked()
}

func (s *State) wakeLapsedLocked() {
	if s.nextHeartbeat != nil {
		close(s.nextHeartbeat)
		s.nextHeartbeat = nil
	}
}

// HeartbeatAge returns the age of a partition's last heartbeat, if nothing but
// that age keeps reads from Redis. Otherwise it returns zero.
func (s *State) HeartbeatAge(partition int) time.Duration {
	s.mu.Lock()
	defer s.unlock()
	now := s.Now()
	if trustedAt, ok := s.parts[partition].view.Vouch(now); !ok && trustedAt != versioning.Never {
		return now - trustedAt
	}
	return 0
}

// A waitRun is the first and the last of the heartbeats that have left a partition
// waiting for other nodes' reports, with no failed one and no long pause between them.
type waitRun struct{ first, last versioning.Instant }

// longestWait is well beyond the wait that follows one outage.
func (s *State) longestWait() time.Duration { return 2 * versioning.Recovery(s.cfg.Bound) }

// KeepsWaiting reports whether a partition waits for other nodes' reports again and again.
// Each late heartbeat counts as an outage, so that is how a starved fleet shows.
func (s *State) KeepsWaiting(partition int) bool {
	s.mu.Lock()
	defer s.unlock()
	p := &s.parts[partition]
	return p.view.Waiting() && p.waits.last-p.waits.first > s.longestWait()
}
