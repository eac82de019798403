package remote

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/tiercache/tiercache/versioning"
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

	headerFields = 4 // epoch, term, seq, flag
	itemFields   = 3
)

// A batch is one script to run over items in any partitions.
type batch struct {
	op     string
	class  class
	script *script
	budget time.Duration
	items  int

	identifies bool // the script checks the server, or else this node's receipt

	partition func(item int) int
	head      func(args *arguments, p *partition) // adds what precedes the items; may be nil
	item      func(args *arguments, item int)
	done      func(item int, r result)
}

// A result is a script's answer about one item.
type result struct {
	err    error
	at     versioning.Position
	flag   bool
	fields []string // itemFields of them, unless flag cut the reply short
	claims []versioning.Position
}

// A run is one execution of a script, in one partition.
type run struct {
	arguments
	script    *script
	partition int
	items     []int
	claims    []versioning.Position
}

// arguments builds a command in the untyped form that go-redis takes.
type arguments struct {
	args  []any
	bytes int
}

func (a *arguments) text(values ...string) {
	for _, v := range values {
		a.args = append(a.args, v)
		a.bytes += len(v)
	}
}

func (a *arguments) number(n int64) { a.args = append(a.args, n) }

func (a *arguments) blob(b []byte) {
	a.args = append(a.args, b)
	a.bytes += len(b)
}

// do runs a batch, and calls its done function once for each item. A server
// that fails one round trip is not waited for again.
func (s *Store) do(b *batch) {
	var failed map[string]error
	for next := 0; next < b.items; {
		var runs []*run
		var open map[int]*run // by partition; made only when there are several
		items, bytes := 0, 0
		for ; next < b.items && items < itemsPerRound && bytes < bytesPerRound; next++ {
			p := b.partition(next)
			if !s.admits(b.class, p) {
				b.done(next, result{err: errDown})
				continue
			}
			if err := failed[s.parts[p].serverAddr()]; err != nil {
				b.done(next, result{err: err})
				continue
			}
			r := open[p]
			if n := len(runs); n > 0 && runs[n-1].partition == p {
				r = runs[n-1]
			}
			if r == nil || len(r.items) == itemsPerScript {
				r = s.newRun(b, p)
				runs = append(runs, r)
				if b.items > 1 && len(s.parts) > 1 {
					open = put(open, p, r)
				}
			}
			bytes -= r.bytes
			b.item(&r.arguments, next)
			bytes += r.bytes
			r.items = append(r.items, next)
			items++
		}
		extra := float64(max(items-1, 0))/itemsPerBudget + float64(bytes)/bytesPerBudget
		s.roundTrip(b, runs, b.budget+time.Duration(extra*float64(b.budget)).Truncate(time.Millisecond), &failed)
	}
}

func put[K comparable, V any](m map[K]V, k K, v V) map[K]V {
	if m == nil {
		m = map[K]V{}
	}
	m[k] = v
	return m
}

func (s *Store) newRun(b *batch, partition int) *run {
	p := &s.parts[partition]
	r := &run{script: b.script, partition: partition, claims: p.witness.Claims()}
	claims := make([]byte, 0, 128)
	if b.identifies {
		last := p.witness.LastWrite()
		claims = fmt.Appendf(claims, "%s:%d:%d,", s.node, last.Epoch, last.Seq)
	}
	for _, c := range r.claims {
		claims = append(appendNumbers(claims, c.Epoch, c.Term, c.Seq), ',')
	}
	r.args = append(make([]any, 0, 12), "evalsha", b.script.sha, "2", p.record, p.guard, string(claims))
	if b.head != nil {
		b.head(&r.arguments, p)
	}
	return r
}

// appendNumbers appends each number and a space.
func appendNumbers(b []byte, numbers ...uint64) []byte {
	for _, n := range numbers {
		b = append(strconv.AppendUint(b, n, 10), ' ')
	}
	return b
}

// roundTrip sends runs to their servers at the same time, and waits for all.
func (s *Store) roundTrip(b *batch, runs []*run, budget time.Duration, failed *map[string]error) {
	if len(runs) == 0 {
		return
	}
	var servers []string
	var calls []*call
	for _, r := range runs {
		server := s.parts[r.partition].serverAddr()
		i := slices.Index(servers, server)
		if i < 0 {
			i, servers = len(calls), append(servers, server)
			calls = append(calls, &call{budget: budget, done: make(chan struct{})})
		}
		calls[i].runs = append(calls[i].runs, r)
	}
	start := time.Now()
	for i, c := range calls {
		s.link.submit(laneID{servers[i], b.class}, c)
	}
	s.link.await(calls, budget, func(c *call, late error) {
		took, first := time.Since(start), late
		if late != nil {
			*failed = put(*failed, servers[slices.Index(calls, c)], late)
			s.countTimeout(b.class, c, late)
		}
		for i, r := range c.runs {
			reply, err := []string(nil), late
			if late == nil {
				reply, err = c.replies[i].Result()
			}
			err = s.deliver(b, r, reply, err)
			if late == nil {
				s.parts[r.partition].count(b.class, err)
			}
			first = cmp.Or(first, err)
		}
		s.cfg.OnCall(b.op, took, first)
	})
}

// countTimeout holds a server's silence against all of its partitions, so that
// callers need not find it out once for each.
func (s *Store) countTimeout(class class, c *call, err error) {
	for i := range s.parts {
		if p := &s.parts[i]; p.serverAddr() == c.lane.id.server {
			p.count(class, err)
		}
	}
}

// deliver witnesses a reply's position and hands each item its part.
func (s *Store) deliver(b *batch, r *run, reply []string, err error) error {
	res := result{err: err, claims: r.claims}
	if err == nil {
		res.at, res.flag, res.err = parseHeader(reply, len(r.items))
	}
	if res.err == nil {
		s.parts[r.partition].witness.Saw(res.at, b.class == classWrite)
	}
	for i, item := range r.items {
		if res.err == nil && len(reply) > headerFields {
			res.fields = reply[headerFields+i*itemFields:][:itemFields]
		}
		b.done(item, res)
	}
	return res.err
}

func parseHeader(reply []string, items int) (at versioning.Position, flag bool, err error) {
	if len(reply) >= headerFields {
		at = versioning.Position{Epoch: number(reply[0]), Term: number(reply[1]), Seq: number(reply[2])}
		flag = reply[3] == "1"
	}
	whole := len(reply) == headerFields+items*itemFields || len(reply) == headerFields && flag
	if !whole || at.Epoch == 0 || at.Seq == 0 {
		return at, false, fmt.Errorf("malformed script reply of %d fields", len(reply))
	}
	return at, flag, nil
}
