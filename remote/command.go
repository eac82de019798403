package remote

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"

	"github.com/redis/go-redis/v9"

	"github.com/tiercache/tiercache/versioning"
)

const (
	headerFields = 4 // epoch, term, seq, flag
	itemFields   = 3
)

// A spec describes one kind of command: a script with the arguments that precede
// its items, or a plain read. Requests with the same spec and partition can share
// a command, whoever their callers are.
type spec struct {
	store     *Store
	op        string // for Config.OnCall
	class     class
	capacity  int     // items in one command
	script    *script // nil for a plain read
	plainKeys int     // of a plain read: keys for each item

	keys [][]any // of a script, by partition: those that it declares before its items'

	identifies   bool // the script always checks which server it runs on
	isolates     bool // a refusal is held against the item and not the server; see Store.do
	positionless bool // the script does not look at the record
	// fixedArgs appends the arguments between the claims and the items. It may be nil.
	fixedArgs func(args *arguments, p *partition)
}

// A request is one caller's items in one partition.
type request struct {
	arguments // of the items
	spec      *spec
	partition int
	items     []int // indexes in the batch
	alone     bool  // it shares its command with no other request

	result result // for all the items; only the sender may touch it until the call is done
}

// A result is Redis's answer for one or more items.
type result struct {
	err    error
	head            // from a script, only the position and the stamp are set
	fields []string // the same number for each item; nil if the reply had none

	// From a script.
	flag    bool
	deposed bool                  // the server may have been replaced, though the script could not tell; see replicaWatch
	claims  []versioning.Position // those that were sent

	// From a plain read of values: one for each item.
	values []plainValue
}

// forItems returns the part of a result that concerns n items, from the first on.
func (r result) forItems(sp *spec, first, n int) result {
	width := itemFields
	if sp.script == nil {
		width = 1
	}
	if r.fields != nil {
		r.fields = r.fields[first*width:][:n*width]
	}
	if len(r.values) > 0 {
		r.values = r.values[first:][:n]
	}
	return r
}

// arguments builds a command in the untyped form that go-redis takes.
type arguments struct {
	keys  []any // that a script declares
	args  []any
	bytes int // of args, and of the room for values in the reply
	room  int // of a plain read: the most for any one value
}

func (a *arguments) key(name string) {
	a.keys = append(a.keys, name)
	a.bytes += len(name)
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

// A command is one execution of a script, or one plain read. Starting a script
// costs Redis several times what one more item does, so a command serves as
// many requests as it can.
type command struct {
	spec      *spec
	partition int
	requests  []*request
	items     int // in all the requests

	// Set by build.
	cmd    *redis.StringSliceCmd // the script or the MGET
	claims []versioning.Position // sent with a script
	trail  trailCopy
	plain  *plainCommands // nil for a script
}

func (m *command) canAdd(r *request) bool {
	return m.spec == r.spec && m.partition == r.partition && m.items+len(r.items) <= m.spec.capacity &&
		!r.alone && !m.requests[0].alone
}

// build appends the command's go-redis commands to cmds. It reads the claims
// only now, so that they include whatever any of its callers had seen.
func (m *command) build(ctx context.Context, cmds []redis.Cmder) []redis.Cmder {
	p := &m.spec.store.parts[m.partition]
	p.trail.copyTo(&m.trail)
	if m.spec.script != nil {
		m.buildScript(ctx, p)
		return append(cmds, m.cmd)
	}
	m.buildPlainRead(ctx, p)
	for i := range m.plain.values {
		cmds = append(cmds, &m.plain.values[i].ttl, &m.plain.values[i].envelope)
	}
	return append(cmds, m.cmd)
}

// buildScript makes the EVALSHA. The top of record.lua describes its first arguments.
func (m *command) buildScript(ctx context.Context, p *partition) {
	sp := m.spec
	m.claims = p.witness.Claims()
	claims := make([]byte, 0, 160)
	for _, c := range m.claims {
		claims = append(appendNumbers(claims, c.Epoch, c.Term, c.Seq), ',')
	}
	claims = strconv.AppendUint(append(m.trail.appendTo(claims), '~'), rand.Uint64N(1000), 10)
	if way := sp.store.currentWay(); way != "" {
		claims = append(append(claims, '/'), way...)
	}
	if sp.identifies && sp.store.link.servers.Sentinel {
		claims = append(claims, '!')
	}

	const fixed = 10 // at most, besides the keys and the items
	keys, args := len(sp.keys[m.partition]), fixed
	for _, r := range m.requests {
		keys, args = keys+len(r.keys), args+len(r.args)
	}
	a := arguments{args: make([]any, 0, keys+args)}
	if sp.script.sha == nil {
		a.args = append(a.args, "eval", sp.script.source, keys)
	} else {
		a.args = append(a.args, "evalsha", sp.script.sha, keys)
	}
	a.args = append(a.args, sp.keys[m.partition]...)
	for _, r := range m.requests {
		a.args = append(a.args, r.keys...)
	}
	a.args = append(a.args, string(claims))
	if sp.fixedArgs != nil {
		sp.fixedArgs(&a, p)
	}
	for _, r := range m.requests {
		a.args = append(a.args, r.args...)
	}
	m.cmd = redis.NewStringSliceCmd(ctx, a.args...)
}

// resend reports whether the server lacked the script. If so, it rebuilds the
// command to carry the source.
func (m *command) resend(ctx context.Context) bool {
	if err := m.cmd.Err(); err == nil || !redis.HasErrorPrefix(err, "NOSCRIPT") {
		return false
	}
	args := slices.Clone(m.cmd.Args())
	args[0], args[1] = "eval", m.spec.script.source
	m.cmd = redis.NewStringSliceCmd(ctx, args...)
	return true
}

// distribute gives each request its part of the reply.
func (m *command) distribute() {
	var res result
	switch reply, err := m.cmd.Result(); {
	case err != nil:
		res.err = err
	case m.plain != nil:
		res = m.plain.parse(reply, &m.trail)
	default:
		res = parseScriptReply(reply, m.items, m.spec.positionless)
	}
	if res.at.Epoch != 0 {
		m.spec.store.parts[m.partition].trail.confirmed(&m.trail, res.at, res.stamp)
	}
	res.claims = m.claims
	if s := m.spec.store; m.spec.identifies && s.link.servers.Sentinel {
		res.deposed = s.link.replicas.leftWithin(versioning.Recovery(s.cfg.Bound))
	}
	first := 0
	for _, r := range m.requests {
		r.result = res.forItems(m.spec, first, len(r.items))
		first += len(r.items)
	}
}

// parseScriptReply reads a reply that record.lua has laid out. One with its flag
// set may have no items.
func parseScriptReply(reply []string, items int, positionless bool) (res result) {
	last := len(reply) - 1
	if last >= headerFields {
		res.at = versioning.Position{Epoch: number(reply[0]), Term: number(reply[1]), Seq: number(reply[2])}
		res.flag, res.stamp = reply[3] == "1", uint32(number(reply[last]))
	}
	switch valid := res.at.Epoch != 0 && res.at.Seq != 0 || positionless; {
	case valid && last == headerFields+items*itemFields:
		res.fields = reply[headerFields:last]
	case !valid || last != headerFields || !res.flag:
		return result{err: fmt.Errorf("malformed script reply of %d fields", len(reply))}
	}
	return res
}

// appendNumbers appends each number and a space.
func appendNumbers(b []byte, numbers ...uint64) []byte {
	for _, n := range numbers {
		b = append(strconv.AppendUint(b, n, 10), ' ')
	}
	return b
}
