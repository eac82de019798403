package remote

import (
	"slices"
	"sync"
	"time"
)

// A round holds one caller's requests and calls for one round trip. Rounds are
// reused with all their slices, so that a call allocates none of them.
//
// Senders point into a round, and one whose caller has stopped waiting goes on
// reading its arguments and writes its results later. Such a round is left to
// the garbage collector.
type round struct {
	requests  []request
	calls     []call
	abandoned bool // a call ran out of budget, and a sender may still have it
}

var rounds = sync.Pool{New: func() any { return new(round) }}

func newRound() *round { return rounds.Get().(*round) }

// requestFor returns a request with room for one more item of a partition. The
// pointer is good until the next call of requestFor.
func (rd *round) requestFor(sp *spec, partition int) *request {
	for i := range rd.requests {
		if r := &rd.requests[i]; r.partition == partition && len(r.items) < sp.capacity {
			return r
		}
	}
	r := extend(&rd.requests)
	r.spec, r.partition = sp, partition
	return r
}

// groupByServer puts the requests into one call for each server.
func (rd *round) groupByServer(budget time.Duration, bulky bool) {
	for i := range rd.requests {
		r := &rd.requests[i]
		c := rd.callFor(queueID{r.spec.store.parts[r.partition].serverAddr(), r.spec.class, bulky})
		c.requests, c.budget, c.bytes = append(c.requests, r), budget, c.bytes+r.bytes
	}
}

func (rd *round) callFor(to queueID) *call {
	for i := range rd.calls {
		if c := &rd.calls[i]; c.to == to {
			return c
		}
	}
	c := extend(&rd.calls)
	c.to = to
	return c
}

// release empties the round and offers it for reuse, unless it was abandoned.
func (rd *round) release() {
	if rd.abandoned {
		return
	}
	for i := range rd.requests {
		r := &rd.requests[i]
		*r = request{arguments: arguments{keys: emptied(r.keys), args: emptied(r.args)}, items: r.items[:0]}
	}
	for i := range rd.calls {
		rd.calls[i] = call{requests: emptied(rd.calls[i].requests)}
	}
	rd.requests, rd.calls = rd.requests[:0], rd.calls[:0]
	rounds.Put(rd)
}

// extend lengthens a slice by one and returns the new element. Unlike append it
// does not overwrite that element, which keeps its slices from an earlier use.
func extend[T any](s *[]T) *T {
	n := len(*s)
	*s = slices.Grow(*s, 1)[:n+1]
	return &(*s)[n]
}

// emptied returns a slice with no elements and the same capacity, which keeps
// nothing alive.
func emptied[T any](s []T) []T {
	clear(s)
	return s[:0]
}
