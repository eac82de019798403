package state

import (
	"cmp"
	"slices"

	"github.com/tiercache/tiercache/versioning"
)

// hotFrequency is the estimate of recent use, out of 15, from which a key is hot.
const hotFrequency = 12

func (s *State) isHot(k *Key) bool { return s.index.frequency(k) >= hotFrequency }

// NoteRead counts a caller's read that [State.Hit] did not answer towards its key's rate.
func (s *State) NoteRead(k *Key) {
	if now := s.Now(); s.meter.Due(now) {
		s.meter.Offer(k.Name, now)
	}
}

// A HotKey is a key and its estimated reads a second.
type HotKey struct {
	Key       *Key
	PerSecond float64
}

// HotKeys returns up to n of the hot keys in the local tier, the most read first.
// It includes those that the meter has seen often and the policy, which samples
// hits in long runs, has so far missed.
func (s *State) HotKeys(n int) []HotKey {
	if n <= 0 {
		return nil
	}
	var hot []HotKey
	least := -1.0 // the rate to beat, once there are n
	keepHottest := func() {
		slices.SortFunc(hot, func(a, b HotKey) int { return cmp.Compare(b.PerSecond, a.PerSecond) })
		if len(hot) >= n {
			hot, least = hot[:n], hot[n-1].PerSecond
		}
	}
	s.index.CleanUp() // so that the policy has counted the latest uses
	reading := s.meter.Read(s.Now())
	for e := range s.index.all() {
		k := &e.Key
		if rate, samples := reading.Rate(k.Name); rate > least && (samples >= hotFrequency || s.isHot(k)) && s.holds(k) {
			if hot = append(hot, HotKey{k, rate}); len(hot)/2 >= n {
				keepHottest()
			}
		}
	}
	keepHottest()
	return hot
}

// TakesHotTTL reports whether Values.HotTTL applies to a key.
func (s *State) TakesHotTTL(k *Key) bool { return s.cfg.HotTTL > 0 && s.isHot(k) }

// pastHotTTL reports whether an entry has become too old because its key turned hot.
func (s *State) pastHotTTL(e *Entry, now versioning.Instant) bool {
	return now-e.LoadedAt >= s.cfg.HotTTL && s.TakesHotTTL(&e.Key)
}
