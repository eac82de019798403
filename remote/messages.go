package remote

import "github.com/tiercache/tiercache/invalidation"

// HashTags returns each partition's hash tag by its slot, for a listener.
func (s *Store) HashTags() map[int]string {
	tags := make(map[int]string, len(s.parts))
	for i := range s.parts {
		tags[s.parts[i].slot] = s.parts[i].hashTag
	}
	return tags
}

// ListensBy says how this node is subscribed. From its next heartbeat on, all
// writers publish in that way too. Until it is called, the store publishes by pattern.
func (s *Store) ListensBy(way invalidation.Way) { s.way.Store(&way) }

func (s *Store) currentWay() invalidation.Way {
	if way := s.way.Load(); way != nil {
		return *way
	}
	return ""
}

// Heard records the stamp in a message, for later calls to claim. It returns the latest
// epoch that Redis has shown for the partition, or zero. A message of any other epoch may
// be from another database of the same server, since all share their channels.
func (s *Store) Heard(partition int, m *invalidation.Message) (epoch uint64) {
	return s.parts[partition].trail.heard(m)
}
