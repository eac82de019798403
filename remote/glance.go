package remote

import (
	"context"
	"strings"

	"github.com/redis/go-redis/v9"

	"github.com/tiercache/tiercache/versioning"
)

// A glance answers the plainest queries with MGET, for a tenth of what a script
// costs Redis. It reads the partition's head, a copy of the record that scripts
// keep, together with the keys. It only ever says yes, and only where fetch.lua
// would: the head accounts for all that the node has seen, and nothing has been
// cleared or tagged since the value was read. Everything else goes to the script.

// A head is "1 epoch term seq cleared tagged ".
type head struct {
	at              versioning.Position
	cleared, tagged uint64
}

func parseHead(text string) (h head, ok bool) {
	var fields [6]string
	if _, ok := cutFields(text, fields[:]); !ok || fields[0] != "1" {
		return h, false
	}
	h.at = versioning.Position{Epoch: number(fields[1]), Term: number(fields[2]), Seq: number(fields[3])}
	h.cleared, h.tagged = number(fields[4]), number(fields[5])
	return h, true
}

func (h *head) allows(epoch, basis uint64, hasTags bool) bool {
	return epoch == h.at.Epoch && basis >= h.cleared && (!hasTags || basis >= h.tagged)
}

// glance answers what it can, and returns the places of the other queries. They
// must either all have a Version or all have none.
func (s *Store) glance(queries []Query, mode Mode, answers []Answer) (rest []int) {
	sh := &s.shapes.glanceValue
	if mode&VersionOnly != 0 {
		sh = &s.shapes.glanceSweep
	} else if queries[0].Version != 0 {
		sh = &s.shapes.glanceVersion
	}
	s.do(&batch{
		shape: sh, items: len(queries),
		partition: func(i int) int { return queries[i].Partition },
		item: func(a *arguments, i int) {
			prefix, name := s.parts[queries[i].Partition].prefix, queries[i].Name
			a.text(prefix + "version:" + name)
			if sh.glances == glanceBoth {
				a.text(prefix + "value:" + s.cfg.Schema + ":" + name)
			}
		},
		done: func(i int, r result) {
			if answers[i] = judge(&queries[i], r); answers[i].Status == Missing {
				rest = append(rest, i)
			}
		},
	})
	return rest
}

// judge reads a glance's fields, which are the version, the value and its TTL.
func judge(q *Query, r result) Answer {
	switch {
	case r.err != nil:
		return Answer{Err: r.err}
	case r.fields == nil:
	case q.Version != 0:
		if number(r.fields[0]) == q.Version && r.allows(q.AsOf.Epoch, q.AsOf.Seq, len(q.Tags) > 0) {
			return Answer{Status: Same, At: r.at}
		}
	default:
		e, ok := parseEnvelope(r.fields[1])
		// The TTL was read first. If the value is newer than that, so is its whole life.
		ttl := min(duration(r.fields[2]), e.life)
		if ok && ttl > 0 && e.version == number(r.fields[0]) && r.allows(e.epoch, e.basis, !strings.HasPrefix(e.sealed, " ")) {
			return Answer{Status: Found, At: r.at, Envelope: r.fields[1], TTL: ttl}
		}
	}
	return Answer{Status: Missing}
}

// What a shape glances at, as the number of keys for each item.
const (
	glanceOne  = 1 // the version key
	glanceBoth = 2 // and the value
)

func (m *command) buildGlance(ctx context.Context, p *partition) {
	keys := m.runs[0].shape.glances
	args := append(make([]any, 0, 2+keys*m.items), "mget", p.head)
	for _, r := range m.runs {
		args = append(args, r.args...)
	}
	for i := 3; keys == glanceBoth && i < len(args); i += keys {
		m.ttls = append(m.ttls, redis.NewStringCmd(ctx, "pttl", args[i]))
	}
	m.cmd = redis.NewStringSliceCmd(ctx, args...)
}

// readGlance puts a reply in the form of a script's, with no fields if the head will not do.
func (m *command) readGlance(reply []string) (res result) {
	keys := m.runs[0].shape.glances
	if len(reply) != 1+keys*m.items {
		return res
	}
	h, ok := parseHead(reply[0])
	if !ok || len(m.claims) != 1 || !h.at.Includes(m.claims[0]) {
		return res
	}
	res.head, res.fields = h, make([]string, m.items*itemFields)
	for i := range m.items {
		copy(res.fields[i*itemFields:], reply[1+i*keys:][:keys])
		if keys == glanceBoth {
			res.fields[i*itemFields+2] = m.ttls[i].Val()
		}
	}
	return res
}
