package remote

import (
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/tiercache/tiercache/invalidation"
	"github.com/tiercache/tiercache/versioning"
)

// After a failover, new writes can reuse the seqs of lost ones, so a seq does not
// say which history a node has seen. Each write therefore has a stamp, a random
// number that depends on all the writes before it. See stampAt in record.lua.

// A stamp stands for a partition's history up to a seq.
type stamp struct {
	seq   uint64
	value uint32
}

// maxStamps bounds the stamps of a trail. Each lost message adds one until the next heartbeat.
const maxStamps = 32

// A trail is the stamps that a node has seen in a partition's latest epoch, less those
// that are implied by another. They go with every script, and with every plain read.
type trail struct {
	mu     sync.Mutex
	epoch  uint64
	stamps []stamp
}

// A trailCopy is a trail as it was when a command was sent.
type trailCopy struct {
	epoch uint64
	few   [4]stamp // so that the usual copy allocates nothing
	n     int
	more  []stamp
}

func (c *trailCopy) stamps() []stamp {
	if c.more != nil {
		return c.more
	}
	return c.few[:c.n]
}

func (t *trail) copyTo(c *trailCopy) {
	t.mu.Lock()
	defer t.mu.Unlock()
	c.epoch, c.n = t.epoch, copy(c.few[:], t.stamps)
	if len(t.stamps) > c.n {
		c.more = slices.Clone(t.stamps)
	}
}

// confirmed records a reply at a position whose history was found to include the copy's.
func (t *trail) confirmed(sent *trailCopy, at versioning.Position, value uint32) {
	t.mu.Lock()
	defer t.mu.Unlock()
	switch {
	case at.Epoch < t.epoch:
		return
	case at.Epoch > t.epoch:
		t.epoch, t.stamps = at.Epoch, t.stamps[:0]
	case sent.epoch == t.epoch:
		t.stamps = slices.DeleteFunc(t.stamps, func(s stamp) bool { return slices.Contains(sent.stamps(), s) })
	}
	t.addLocked(stamp{at.Seq, value})
}

// heard records a message, and returns the trail's epoch. A message replaces only the
// stamp that it follows from, since any other may be of a history that was lost.
func (t *trail) heard(m *invalidation.Message) (epoch uint64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if m.At.Epoch != t.epoch {
		return t.epoch
	}
	next := stamp{m.At.Seq, m.StampAfter}
	i := slices.IndexFunc(t.stamps, func(s stamp) bool { return s.seq+1 == next.seq && (!m.Stamped || s.value == m.StampBefore) })
	switch {
	case i >= 0 && !m.Stamped: // such a write leaves the stamp as it was
		t.stamps[i].seq = next.seq
	case i >= 0:
		t.stamps = slices.Delete(t.stamps, i, i+1)
		t.addLocked(next)
	case m.Stamped:
		t.addLocked(next)
	}
	return t.epoch
}

func (t *trail) addLocked(s stamp) {
	if len(t.stamps) < maxStamps && !slices.Contains(t.stamps, s) {
		t.stamps = append(t.stamps, s)
	}
}

// appendTo appends the copy as the scripts take it.
func (c *trailCopy) appendTo(b []byte) []byte {
	b = strconv.AppendUint(append(b, '@'), c.epoch, 10)
	for _, s := range c.stamps() {
		b = strconv.AppendUint(append(b, '='), s.seq, 10)
		b = strconv.AppendUint(append(b, ':'), uint64(s.value), 10)
	}
	return b
}

// isIn reports whether the part of the log that a head repeats shows all of the copy's stamps.
func (c *trailCopy) isIn(h *head) bool {
	return c.epoch == h.at.Epoch && !slices.ContainsFunc(c.stamps(), func(s stamp) bool {
		value, ok := stampAt(h.log, s.seq)
		return !ok || value != s.value || s.seq > h.at.Seq
	})
}

// stampAt is the function of that name in record.lua, for the start of a log.
func stampAt(log string, seq uint64) (value uint32, ok bool) {
	for {
		entry, rest, whole := strings.Cut(log, ",")
		if !whole {
			return 0, false
		}
		if from, text, _ := strings.Cut(entry, ":"); number(from) <= seq {
			return uint32(number(text)), true
		}
		log = rest
	}
}
