package remote

import (
	"context"
	"slices"
	"strings"

	"github.com/redis/go-redis/v9"

	"github.com/tiercache/tiercache/internal/keyspace"
	"github.com/tiercache/tiercache/versioning"
)

// A plain read answers the simplest queries with MGET, for a tenth of what a
// script costs Redis. Along with the keys it reads the partition's head, a copy
// of the record that the scripts keep up to date.
//
// It only ever says that a value is valid, and only where fetch.lua would: when
// the head accounts for all that this node has seen, and no bulk invalidation
// can have touched the value. Every other query goes on to the script.

// A head is the key of that name, parsed from "1 epoch term seq cleared tagged log.".
type head struct {
	at              versioning.Position
	stamp           uint32 // at that position
	cleared, tagged uint64
	log             string // its start; see stampAt
}

// parseHead refuses a head with no log, which only a script can make sense of.
func parseHead(text string) (h head, ok bool) {
	var fields [6]string
	if h.log, ok = cutFields(text, fields[:]); !ok || fields[0] != "1" {
		return h, false
	}
	h.at = versioning.Position{Epoch: number(fields[1]), Term: number(fields[2]), Seq: number(fields[3])}
	h.cleared, h.tagged = number(fields[4]), number(fields[5])
	h.stamp, ok = stampAt(h.log, h.at.Seq)
	return h, ok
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
	room := s.sizes.room(len(queries))
	s.do(sp, batch{
		items:     len(queries),
		partition: func(i int) int { return queries[i].Partition },
		item: func(a *arguments, i int) {
			p, name := &s.parts[queries[i].Partition], queries[i].Name
			if keyspace.HasBraces(name) {
				name = "" // it is read for nothing, since only the script knows its keys
			}
			if sp.plainKeys == versionKey {
				a.text(p.versionPrefix + name)
				return
			}
			keys, split := p.versionPrefix+name+p.valuePrefix+name, len(p.versionPrefix)+len(name)
			a.text(keys[:split], keys[split:]) // one allocation for both
			a.bytes, a.room = a.bytes+room, room
		},
		done: func(i int, r result) {
			if answers[i] = plainAnswer(&queries[i], r, room); answers[i].Status == Missing {
				rest = append(rest, i)
			}
		},
	})
	return rest
}

// A miss needs the script anyway, and a plain read first costs it a round trip. So reads
// go straight to the script while most of them miss: once misses lead hits by
// plainMissLimit. The lead stops growing at twice that, so that hits soon undo it.
const plainMissLimit = 8

// suitsPlainRead reports whether a plain read is worth trying on queries.
func (s *Store) suitsPlainRead(queries []Query, mode Mode) bool {
	if mode&Strict != 0 || s.link.readsReplicas() || len(queries) == 0 {
		return false
	}
	if mode&VersionOnly != 0 {
		return true
	}
	// Only the script can judge a value's age, or knows the keys of a name with braces.
	if slices.ContainsFunc(queries, func(q Query) bool { return q.Young || keyspace.HasBraces(q.Name) }) {
		return false
	}
	if len(queries) > 1 {
		return s.batchFound.Load() && !slices.ContainsFunc(queries, func(q Query) bool { return q.Version != 0 })
	}
	return queries[0].Version != 0 || s.plainMisses.Load() < plainMissLimit
}

// noteFetched records a fetch's outcome for suitsPlainRead. One miss sends a batch to
// the script as well, so a batch tries a plain read only if the last had none.
func (s *Store) noteFetched(answers []Answer) {
	if len(answers) > 1 {
		s.batchFound.Store(!slices.ContainsFunc(answers, func(a Answer) bool { return a.Status != Found }))
		return
	}
	switch status, lead := answers[0].Status, s.plainMisses.Load(); {
	case status == Found && lead > 0:
		s.plainMisses.Store(lead - 1)
	case (status == Leased || status == Held || status == Absent) && lead < 2*plainMissLimit:
		s.plainMisses.Store(lead + 1)
	}
}

// plainAnswer decides a query from a plain read's result, whose one field is the
// version key. Missing means that the script must be asked.
func plainAnswer(q *Query, r result, room int) Answer {
	switch {
	case r.err != nil:
		return Answer{Err: r.err}
	case r.fields == nil || keyspace.HasBraces(q.Name):
	case q.Version != 0:
		if number(r.fields[0]) == q.Version && r.allows(q.AsOf.Epoch, q.AsOf.Seq, len(q.Tags) > 0) {
			return Answer{Status: Same, At: r.at}
		}
	case len(r.values) > 0 && len(r.values[0].envelope.Val()) <= room: // a longer one was cut short
		// The value was read before the version key and the head, and is judged by
		// what it says of itself. So it was valid when they were read.
		envelope := r.values[0].envelope.Val()
		e, ok := parseEnvelope(envelope)
		// The TTL was read first. If the value is newer than that, so is its whole life.
		ttl := min(fromMillis(r.values[0].ttl.Val()), e.life)
		_, tags := cutOrigin(e.sealed)
		if ok && ttl > 0 && e.version == number(r.fields[0]) && r.allows(e.epoch, e.basis, !strings.HasPrefix(tags, " ")) {
			return Answer{Status: Found, At: r.at, Envelope: envelope, TTL: ttl}
		}
	}
	return Answer{Status: Missing}
}

// The values of spec.plainKeys: how many keys a plain read gets for each item.
const (
	versionKey          = 1
	versionAndValueKeys = 2
)

// plainCommands is what one plain read sends: two commands for each value, then
// an MGET of the head and the version keys.
type plainCommands struct {
	values []plainValue
	mget   redis.StringSliceCmd

	// claim is the furthest position that the node had seen. It is zero, which no
	// head includes, unless there was exactly one: only a script can check more.
	claim versioning.Position

	// Room for the read of one value, so that all of it is a single allocation.
	oneValue [1]plainValue
	oneArgs  [9]any // "mget" head version "pttl" value "getrange" value 0 room
}

// A plainValue is the PTTL and the GETRANGE of one value. Unlike MGET, GETRANGE
// bounds its reply.
type plainValue struct {
	ttl      redis.IntCmd
	envelope redis.StringCmd
}

func (m *command) buildPlainRead(ctx context.Context, p *partition) {
	c := new(plainCommands)
	if claims := p.witness.Claims(); len(claims) == 1 {
		c.claim = claims[0]
	}
	values := 0
	if m.spec.plainKeys == versionAndValueKeys {
		values = m.items
	}

	// The arguments of all the commands are parts of one slice.
	args := slices.Grow(c.oneArgs[:0], 2+m.items+6*values)
	args = append(args, "mget", p.head)
	for _, r := range m.requests {
		for i := 0; i < len(r.args); i += m.spec.plainKeys {
			args = append(args, r.args[i])
		}
	}
	c.mget = *redis.NewStringSliceCmd(ctx, slices.Clip(args)...)

	c.values = slices.Grow(c.oneValue[:0], values)
	for _, r := range m.requests {
		for i := 1; values > 0 && i < len(r.args); i += versionAndValueKeys {
			args = append(args, "pttl", r.args[i], "getrange", r.args[i], 0, boxedRoom(r.room))
			own := slices.Clip(args[len(args)-6:])
			c.values = append(c.values, plainValue{*redis.NewIntCmd(ctx, own[:2:2]...), *redis.NewStringCmd(ctx, own[2:]...)})
		}
	}
	m.plain, m.cmd = c, &c.mget
}

// parse reads the MGET's reply. The result has no fields if the head is missing,
// or does not account for all that the node had seen.
func (c *plainCommands) parse(reply []string, seen *trailCopy) result {
	if len(reply) != len(c.mget.Args())-1 {
		return result{}
	}
	h, ok := parseHead(reply[0])
	if !ok || !h.at.Includes(c.claim) || !seen.isIn(&h) {
		return result{}
	}
	return result{head: h, fields: reply[1:], values: c.values}
}
