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

// A batch is one script to run over items in any partitions.
type batch struct {
	shape *shape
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
	if b.shape.class == classRead {
		budget = s.cfg.ReadBudget
	}
	for next := 0; next < b.items; {
		var runs []*run
		items, bytes := 0, 0
		for ; next < b.items && items < itemsPerRound && bytes < bytesPerRound; next++ {
			p := b.partition(next)
			if !s.admits(b.shape.class, p) {
				b.done(next, result{err: errDown})
				continue
			}
			if err := b.failed[s.parts[p].serverAddr()]; err != nil {
				b.done(next, result{err: err})
				continue
			}
			i := slices.IndexFunc(runs, func(r *run) bool { return r.partition == p && len(r.items) < b.shape.capacity })
			if i < 0 {
				i, runs = len(runs), append(runs, &run{shape: b.shape, partition: p})
				runs[i].args = make([]any, 0, 4)
			}
			r := runs[i]
			bytes -= r.bytes
			b.item(&r.arguments, next)
			bytes += r.bytes
			r.items = append(r.items, next)
			items++
		}
		if len(runs) > 0 {
			extra := float64(items-1)/itemsPerBudget + float64(bytes)/bytesPerBudget
			s.roundTrip(b, runs, budget+time.Duration(extra*float64(budget)).Truncate(time.Millisecond))
		}
	}
}

// roundTrip sends runs to their servers at the same time, and waits for all.
func (s *Store) roundTrip(b *batch, runs []*run, budget time.Duration) {
	calls := make([]*call, 0, 4)
	for i, r := range runs {
		id := laneID{s.parts[r.partition].serverAddr(), b.shape.class}
		if at := slices.IndexFunc(calls, func(c *call) bool { return c.to == id }); at >= 0 {
			calls[at].runs = append(calls[at].runs, r)
		} else {
			calls = append(calls, &call{to: id, budget: budget, runs: runs[i : i+1 : i+1]})
		}
	}
	start := time.Now()
	s.link.exchange(calls, func(c *call, late error) {
		took, first := time.Since(start), late
		if late != nil {
			s.countTimeout(b, c.to.server, late)
		}
		for _, r := range c.runs {
			res := result{err: late}
			if late == nil {
				res = r.result
				s.parts[r.partition].count(b.shape.class, res.err)
			}
			s.deliver(b, r, res)
			first = cmp.Or(first, res.err)
		}
		s.cfg.OnCall(b.shape.op, took, first)
	})
}

// countTimeout holds a server's silence against all of its partitions, so that
// callers need not find it out once for each.
func (s *Store) countTimeout(b *batch, server string, err error) {
	if b.failed == nil {
		b.failed = map[string]error{}
	}
	b.failed[server] = err
	for i := range s.parts {
		if p := &s.parts[i]; p.serverAddr() == server {
			p.count(b.shape.class, err)
		}
	}
}

// deliver witnesses a reply's position and hands each item its part.
func (s *Store) deliver(b *batch, r *run, res result) {
	if res.at.Epoch != 0 {
		s.parts[r.partition].witness.Saw(res.at, b.shape.class == classWrite)
	}
	fields := res.fields
	for i, item := range r.items {
		if fields != nil {
			res.fields = fields[i*itemFields:][:itemFields]
		}
		b.done(item, res)
	}
}
