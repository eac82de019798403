package state

import (
	"github.com/tiercache/tiercache/versioning"
)

// hotFrequency is the estimate of recent use, out of 15, from which a key is hot.
const hotFrequency = 12

func (s *State) isHot(k *Key) bool { return s.index.frequency(k) >= hotFrequency }

// HotKeys returns up to n of the hot keys in the local tier, the hottest first.
func (s *State) HotKeys(n int) (hot []*Key) {
	for e := range s.index.hottest() {
		if len(hot) >= n || !s.isHot(&e.Key) {
			break
		}
		if s.holds(&e.Key) {
			hot = append(hot, &e.Key)
		}
	}
	return hot
}

// TakesHotTTL reports whether Values.HotTTL applies to a key.
func (s *State) TakesHotTTL(k *Key) bool { return s.cfg.HotTTL > 0 && s.isHot(k) }

// pastHotTTL reports whether an entry has become too old because its key turned hot.
func (s *State) pastHotTTL(e *Entry, now versioning.Instant) bool {
	return now-e.LoadedAt >= s.cfg.HotTTL && s.TakesHotTTL(&e.Key)
}
