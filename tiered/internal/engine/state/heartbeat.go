package state

import (
	"errors"
	"fmt"
	"time"

	"github.com/tiercache/tiercache/versioning"
)

// A Heartbeat is one partition's heartbeat: what to tell Redis, and then its answer.
type Heartbeat struct {
	Partition int
	// ClearedCounts is an earlier PastCounts, once this node has cleared every partition.
	ClearedCounts string

	Failed bool
	At     versioning.Position
	// NewServer means that the primary changed a moment ago and may lack writes.
	NewServer bool
	// LostOwnWrite means that this node wrote in an epoch that has ended.
	LostOwnWrite bool
	// OtherCount is another partition count that some node uses, or zero.
	OtherCount int
	// PastCounts names the other partition counts that nodes used and no longer do.
	PastCounts string
	// FilterTTL is how long the Bloom filter has left, or zero.
	FilterTTL time.Duration
	// Roster is what Redis knows of the other nodes.
	Roster versioning.Roster
	// Watermark is a time before which every commit had been invalidated in this
	// history of the partition, or Never. It matters only under Config.FromCommit.
	Watermark versioning.Instant
}

// BeginHeartbeats returns a heartbeat for each of the partitions that has none
// under way. The caller must report on them with HeartbeatsReturned.
func (s *State) BeginHeartbeats(partitions []int) (beats []Heartbeat) {
	s.mu.Lock()
	defer s.unlock()
	allCleared := s.deferred.Len() == 0
	for _, i := range partitions {
		if p := &s.parts[i]; !p.heartbeatOut {
			p.heartbeatOut = true
			b := Heartbeat{Partition: i}
			if allCleared {
				b.ClearedCounts = p.pastCounts
			}
			beats = append(beats, b)
		}
	}
	return beats
}

// HeartbeatsReturned counts the answers to heartbeats that were sent at sentAt.
// It returns the gaps that they found, and an error for as long as nodes
// disagree on the partition count.
func (s *State) HeartbeatsReturned(beats []Heartbeat, sentAt versioning.Instant) (gaps []versioning.News, disagreement error) {
	s.mu.Lock()
	defer s.unlock()
	now := s.Now()
	disagreement = s.noteOtherCountsLocked(beats, now)
	for _, b := range beats {
		p := &s.parts[b.Partition]
		p.heartbeatOut = false
		if b.Failed {
			p.view.Miss(now)
			continue
		}
		if b.NewServer {
			p.view.Distrust(now + 1) // this heartbeat proves nothing, but the next may
		}
		if b.LostOwnWrite {
			s.deferClearLocked(b.Partition)
		}
		s.settleLocked(p, b.At, now)
		if s.proofsChanged = true; sentAt >= s.filterBuiltAt { // an earlier heartbeat knows nothing of that filter
			p.filterTTL = b.FilterTTL
		}
		if news := p.view.BeatWithWatermark(b.At, sentAt, now, b.Roster, s.watermarkOf(&b, sentAt)); news.Gap {
			gaps = append(gaps, news)
		}
	}
	s.endLapsesLocked(beats, now)
	return gaps, disagreement
}

var errOtherCountLeft = errors.New("nodes with another partition count have written to this cache, which is being cleared")

// noteOtherCountsLocked deals with nodes that use another partition count. They
// write to other partitions than this node reads, so Redis is not trusted while
// there are any, and once they have gone it is cleared.
func (s *State) noteOtherCountsLocked(beats []Heartbeat, now versioning.Instant) (disagreement error) {
	for _, b := range beats {
		if b.Failed {
			continue
		}
		p := &s.parts[b.Partition]
		if b.PastCounts != "" && b.PastCounts != p.pastCounts {
			for i := range s.parts {
				s.deferClearLocked(i)
			}
		}
		p.otherCount, p.pastCounts = b.OtherCount, b.PastCounts
	}
	for i := range s.parts {
		if p := &s.parts[i]; p.otherCount != 0 {
			disagreement = fmt.Errorf("another node uses %d partitions and this one %d; set the same Remote.Partitions on all", p.otherCount, len(s.parts))
			break
		} else if p.pastCounts != "" {
			disagreement = errOtherCountLeft
		}
	}
	if disagreement != nil {
		for i := range s.parts {
			s.parts[i].view.Distrust(now + versioning.Recovery(s.cfg.Bound))
		}
	}
	return disagreement
}

// ConnectionLost records that Redis may have been replaced, even if no heartbeat fails.
func (s *State) ConnectionLost() {
	s.mu.Lock()
	defer s.unlock()
	for i := range s.parts {
		s.parts[i].view.Suspect(s.Now())
	}
}

// AwaitsReports reports whether some partition that is up would be trusted, were it
// not for other nodes that may have deferred writes.
func (s *State) AwaitsReports() bool {
	s.mu.Lock()
	defer s.unlock()
	for i := range s.parts {
		if s.parts[i].view.Waiting() && s.cfg.Redis.Writable(i) {
			return true
		}
	}
	return false
}

// Epoch returns a partition's epoch as of its last heartbeat, or zero.
func (s *State) Epoch(partition int) uint64 {
	s.mu.Lock()
	defer s.unlock()
	return s.parts[partition].view.Epoch()
}

// FilterEndsWithin reports whether some trusted partition's Bloom filter is
// missing, or had less than d left at the last heartbeat.
func (s *State) FilterEndsWithin(d time.Duration) bool {
	s.mu.Lock()
	defer s.unlock()
	now := s.Now()
	for i := range s.parts {
		if _, ok := s.trustedLocked(i, now); ok && s.parts[i].filterTTL < d {
			return true
		}
	}
	return false
}

// FilterBuilt records that this node has just built a filter that lasts for ttl.
func (s *State) FilterBuilt(ttl time.Duration) {
	s.mu.Lock()
	defer s.unlock()
	s.filterBuiltAt = s.Now()
	for i := range s.parts {
		s.parts[i].filterTTL = ttl
	}
}
