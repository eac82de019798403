package remote

import (
	"cmp"
	"slices"
	"time"
)

const (
	// itemsPerScript keeps each script to about a millisecond of the server's time.
	itemsPerScript = 256

	// A round trip carries this many items, or about this many bytes, at most.
	itemsPerRound = 1024
	bytesPerRound = 4 << 20

	// A round trip gets one more budget for this many items, or bytes.
	itemsPerBudget = 512
	bytesPerBudget = 1 << 20
)

// A batch is one script to request over items in any partitions.
type batch struct {
	spec  *spec
	items int

	partition func(item int) int
	item      func(args *arguments, item int)
	done      func(item int, r result)

	failed map[string]error // the servers that ran out of budget
}

// do runs a batch, and calls its done function once for each item. A server
// that fails one round trip is not waited for again.
func (s *Store) do(b *batch) {
	budget := s.cfg.WriteBudget
	if b.spec.class == classRead {
		budget = s.cfg.ReadBudget
	}
	for next := 0; next < b.items; {
		var requests []*request
		items, bytes := 0, 0
		for ; next < b.items && items < itemsPerRound && bytes < bytesPerRound; next++ {
			p := b.partition(next)
			if !s.allows(b.spec.class, p) {
				b.done(next, result{err: errDown})
				continue
			}
			if err := b.failed[s.parts[p].serverAddr()]; err != nil {
				b.done(next, result{err: err})
				continue
			}
			i := slices.IndexFunc(requests, func(r *request) bool { return r.partition == p && len(r.items) < b.spec.capacity })
			if i < 0 {
				i, requests = len(requests), append(requests, &request{spec: b.spec, partition: p})
				requests[i].args = make([]any, 0, 4)
			}
			r := requests[i]
			bytes -= r.bytes
			b.item(&r.arguments, next)
			bytes += r.bytes
			r.items = append(r.items, next)
			items++
		}
		if len(requests) > 0 {
			extra := float64(items-1)/itemsPerBudget + float64(bytes)/bytesPerBudget
			s.roundTrip(b, requests, budget+time.Duration(extra*float64(budget)).Truncate(time.Millisecond))
		}
	}
}

// roundTrip sends requests to their servers at the same time, and waits for all.
func (s *Store) roundTrip(b *batch, requests []*request, budget time.Duration) {
	calls := make([]*call, 0, 4)
	for i, r := range requests {
		id := queueID{s.parts[r.partition].serverAddr(), b.spec.class}
		if at := slices.IndexFunc(calls, func(c *call) bool { return c.to == id }); at >= 0 {
			calls[at].requests = append(calls[at].requests, r)
		} else {
			calls = append(calls, &call{to: id, budget: budget, requests: requests[i : i+1 : i+1]})
		}
	}
	start := time.Now()
	s.link.exchange(calls, func(c *call, late error) {
		took, first := time.Since(start), late
		if late != nil {
			s.noteTimeout(b, c.to.server, late)
		}
		for _, r := range c.requests {
			res := result{err: late}
			if late == nil {
				res = r.result
				s.parts[r.partition].noteOutcome(b.spec.class, res.err)
			}
			s.deliver(b, r, res)
			first = cmp.Or(first, res.err)
		}
		s.cfg.OnCall(b.spec.op, took, first)
	})
}

// noteTimeout holds a server's silence against all of its partitions, so that
// callers need not find it out once for each.
func (s *Store) noteTimeout(b *batch, server string, err error) {
	if b.failed == nil {
		b.failed = map[string]error{}
	}
	b.failed[server] = err
	for i := range s.parts {
		if p := &s.parts[i]; p.serverAddr() == server {
			p.noteOutcome(b.spec.class, err)
		}
	}
}

// deliver records a reply's position for later claims, and hands each item its
// fields.
func (s *Store) deliver(b *batch, r *request, res result) {
	if res.at.Epoch != 0 {
		s.parts[r.partition].witness.Saw(res.at, b.spec.class == classWrite)
	}
	fields := res.fields
	for i, item := range r.items {
		if fields != nil {
			res.fields = fields[i*itemFields:][:itemFields]
		}
		b.done(item, res)
	}
}
