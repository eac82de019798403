package history

import (
	"maps"
	"sort"
)

// superseded says when a version stopped being a right answer: the earliest of
// each time over all the later writes.
type superseded struct {
	committed, reached, finished Time
	returned                     map[int]Time // by node
}

// Check returns the reads that broke a rule.
func (h *History) Check() (violations []Violation) {
	ends := make([][]superseded, len(h.Writes))
	for key, writes := range h.Writes {
		ends[key] = supersede(writes)
	}
	for _, reads := range h.Reads {
		for _, r := range reads {
			v := Violation{Rule: RealValues, Read: r, Due: Never}
			if i, ok := source(h.Writes[r.Key], r); ok {
				v.Rule, v.Due = h.broken(r, &ends[r.Key][i])
			}
			if v.Rule != "" {
				violations = append(violations, v)
			}
		}
	}
	return violations
}

func supersede(writes []Write) []superseded {
	ends := make([]superseded, len(writes))
	s := superseded{Never, Never, Never, map[int]Time{}}
	for i := len(writes) - 1; i >= 0; i-- {
		ends[i] = s
		w := writes[i]
		s.committed, s.reached = min(s.committed, w.Committed), min(s.reached, w.Reached)
		if w.Abandoned {
			continue
		}
		s.finished = min(s.finished, max(w.Reached, w.Returned))
		if old, ok := s.returned[w.Node]; !ok || w.Returned < old {
			s.returned = maps.Clone(s.returned)
			s.returned[w.Node] = w.Returned
		}
	}
	return ends
}

// source finds the write that a read saw. A missing row carries no version, so
// it gets the benefit of the doubt: the last delete that it could have seen.
func source(writes []Write, r Read) (index int, ok bool) {
	begun := sort.Search(len(writes), func(i int) bool { return writes[i].Began > r.End })
	if r.Version != Missing {
		i := int(r.Version) - 1
		return i, i >= 0 && i < begun && !writes[i].Deleted
	}
	for i := begun - 1; i >= 0; i-- {
		if writes[i].Deleted {
			return i, true
		}
	}
	return 0, false
}

// broken returns the first rule that a read broke, if any.
func (h *History) broken(r Read, s *superseded) (Rule, Time) {
	allowed := h.Bound + h.ReplicaLag
	if r.Kind == Stale {
		allowed += h.StaleFor
	}
	if due := s.reached + allowed; r.Start > due {
		return BoundedStaleness, due
	}
	// A loader that reads a lagging replica can undo the two immediate rules.
	if h.ReplicaLag == 0 {
		if due, wrote := s.returned[int(r.Node)]; wrote && r.Start > due {
			return ReadYourWrites, due
		}
		if r.Kind == Checked && r.Start > s.finished {
			return CheckedReads, s.finished
		}
	}
	if r.Start > s.committed+allowed {
		for _, outage := range h.Outages {
			if due := max(s.committed, outage.From) + allowed; r.Start > due && r.End < outage.To {
				return RedisIsOptional, due
			}
		}
	}
	return "", 0
}
