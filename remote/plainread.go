package remote

import (
	"context"
	"strings"

	"github.com/redis/go-redis/v9"

	"github.com/tiercache/tiercache/versioning"
)

// A plain read answers the simplest queries with MGET, for a tenth of what a
// script costs Redis. Along with the keys it reads the partition's head, a copy
// of the record that the scripts keep up to date.
//
// It only ever says that a value is valid, and only where fetch.lua would: when
// the head accounts for all that this node has seen, and no bulk invalidation
// can have touched the value. Every other query goes on to the script.

// A head is the key of that name, parsed from "1 epoch term seq cleared tagged ".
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

// allows reports whether the head alone shows that no new epoch or bulk
// invalidation has voided a value. It does not say which tags were written, so any
// tag write since basis rules out every tagged value.
func (h *head) allows(epoch, basis uint64, hasTags bool) bool {
	return epoch == h.at.Epoch && basis >= h.cleared && (!hasTags || basis >= h.tagged)
}

// plainRead answers the queries that it can, and returns the indexes of the
// others. The queries must either all have a Version or all have none.
func (s *Store) plainRead(queries []Query, mode Mode, answers []Answer) (rest []int) {
	sp := &s.specs.plainValue
	if mode&VersionOnly != 0 {
		sp = &s.specs.plainSweep
	} else if queries[0].Version != 0 {
		sp = &s.specs.plainVersion
	}
	s.do(&batch{
		spec: sp, items: len(queries),
		partition: func(i int) int { return queries[i].Partition },
		item: func(a *arguments, i int) {
			prefix, name := s.parts[queries[i].Partition].prefix, queries[i].Name
			a.text(prefix + "version:" + name)
			if sp.plainKeys == versionAndValueKeys {
				a.text(prefix + "value:" + s.cfg.Schema + ":" + name)
			}
		},
		done: func(i int, r result) {
			if answers[i] = plainAnswer(&queries[i], r); answers[i].Status == Missing {
				rest = append(rest, i)
			}
		},
	})
	return rest
}

// plainAnswer decides a query from a plain read's fields, which are the version,
// the value and its TTL. Missing means that the script must be asked.
func plainAnswer(q *Query, r result) Answer {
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

// The values of spec.plainKeys: how many keys a plain read gets for each item.
const (
	versionKey          = 1
	versionAndValueKeys = 2
)

func (m *command) buildPlainRead(ctx context.Context, p *partition) {
	keys := m.requests[0].spec.plainKeys
	args := append(make([]any, 0, 2+keys*m.items), "mget", p.head)
	for _, r := range m.requests {
		args = append(args, r.args...)
	}
	for i := 3; keys == versionAndValueKeys && i < len(args); i += keys {
		m.ttls = append(m.ttls, redis.NewStringCmd(ctx, "pttl", args[i]))
	}
	m.cmd = redis.NewStringSliceCmd(ctx, args...)
}

// parsePlainRead puts a reply in the form of a script's. It returns no fields if
// the head is missing or does not account for this node's claims.
func (m *command) parsePlainRead(reply []string) (res result) {
	keys := m.requests[0].spec.plainKeys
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
		if keys == versionAndValueKeys {
			res.fields[i*itemFields+2] = m.ttls[i].Val()
		}
	}
	return res
}
