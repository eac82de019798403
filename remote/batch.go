package remote

import (
	"cmp"
	"fmt"
	"time"

	"github.com/tiercache/tiercache/internal/refusal"
)

const (
	// itemsPerScript keeps each script to about a millisecond of the server's time.
	itemsPerScript = 256

	// A round trip carries this many items, or about this many bytes, at most. Those
	// are the bytes that it sends, and the room for values in its reply.
	itemsPerRound = 1024
	bytesPerRound = 2 << 20

	// A round trip gets one more budget for this many items, or bytes.
	itemsPerBudget = 512
	bytesPerBudget = 1 << 20

	// One late round trip sends the rest of a batch to the database. So a read's budget
	// grows by itself once more for this many items in all, up to maxPatience times.
	itemsPerPatience = 4096
	maxPatience      = 4

	// longestBudget keeps those multiples from overflowing.
	longestBudget = 24 * time.Hour
)

// A batch is the items of one Store method, in any partitions, known by their indexes.
//
// Nothing may keep a batch, and it holds no other pointers, so that the
// compiler leaves these functions and what they capture on the caller's stack.
type batch struct {
	items     int
	partition func(item int) int
	item      func(args *arguments, item int) // appends the item's arguments
	done      func(item int, r result)        // called once for each item
	alone     bool                            // its commands serve no other caller
}

// attempt runs a batch, in as many round trips as its size needs. A server that runs
// out of budget in one round trip is not waited for again.
func (s *Store) attempt(sp *spec, b batch) {
	budget := s.cfg.WriteBudget
	if sp.class == classRead {
		budget = min(s.cfg.ReadBudget, longestBudget) * time.Duration(1+min(b.items/itemsPerPatience, maxPatience))
	}
	timedOut := map[string]error{} // by server
	for next := 0; next < b.items; {
		rd := newRound()
		items, bytes := 0, 0
		for ; next < b.items && items < itemsPerRound && bytes < bytesPerRound; next++ {
			p := b.partition(next)
			if !s.allows(sp, p) {
				b.done(next, result{err: errDown})
				continue
			}
			if err := timedOut[s.parts[p].serverAddr()]; err != nil {
				b.done(next, result{err: err})
				continue
			}
			r := rd.requestFor(sp, p)
			r.alone = b.alone
			before := r.bytes
			b.item(&r.arguments, next)
			r.items = append(r.items, next)
			items, bytes = items+1, bytes+r.bytes-before
		}
		if items > 0 {
			extra := float64(items-1)/itemsPerBudget + float64(bytes)/bytesPerBudget
			rd.groupByServer(budget+time.Duration(extra*float64(budget)).Truncate(time.Millisecond), bytes >= bulkyBytes)
			s.roundTrip(sp, b, rd, timedOut)
		}
		rd.release()
	}
}

// roundTrip sends a round's calls to their servers at the same time, and waits
// for all. It adds the servers that ran out of budget to timedOut.
func (s *Store) roundTrip(sp *spec, b batch, rd *round, timedOut map[string]error) {
	start := time.Now()
	s.link.exchange(rd.calls, func(c *call, late error) {
		took, firstErr := time.Since(start), late
		if late != nil {
			rd.abandoned, timedOut[c.to.server] = true, late
			if !c.to.bulky || c.to.class != classRead { // a slow transfer is no reason to stop small reads
				s.noteTimeout(c.to, late)
			}
		}
		for _, r := range c.requests {
			res := result{err: late}
			if late == nil { // otherwise a sender may yet write r.result
				res = r.result
				if !sp.isolates || !refusal.Is(res.err) {
					s.parts[r.partition].noteOutcome(sp.class, res.err)
				}
			}
			if res.err != nil && s.parts[r.partition].shardDown.Load() { // the client's error may be a mere redirection
				res.err = fmt.Errorf("a shard of the cluster is down: %w", res.err)
			}
			s.deliver(b, r, res)
			firstErr = cmp.Or(firstErr, res.err)
		}
		s.cfg.OnCall(sp.op, took, firstErr)
	})
}

// noteTimeout holds a server's silence against all of its partitions, so that
// callers need not find it out once for each.
func (s *Store) noteTimeout(to queueID, err error) {
	for i := range s.parts {
		if p := &s.parts[i]; p.serverAddr() == to.server {
			p.noteOutcome(to.class, err)
		}
	}
}

// deliver records a reply's position for later claims, and hands each item its fields.
func (s *Store) deliver(b batch, r *request, res result) {
	if res.at.Epoch != 0 {
		s.parts[r.partition].witness.Saw(res.at, r.spec.class == classWrite)
	}
	for i, item := range r.items {
		b.done(item, res.forItems(r.spec, i, 1))
	}
}
