package remote

import (
	"context"
	"fmt"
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

	// identifies says that the script always checks which server it runs on, or
	// else this node's receipt, so the claims must include the node's last write.
	identifies bool
	// fixedArgs appends the arguments between the claims and the items. It may be nil.
	fixedArgs func(args *arguments, p *partition)
}

// A request is one caller's items in one partition.
type request struct {
	arguments // of the items
	spec      *spec
	partition int
	items     []int // indexes in the batch

	result result // for all the items; only the sender may touch it until the call is done
}

// A result is Redis's answer for one or more items.
type result struct {
	err    error
	head            // from a script, only the position is set
	fields []string // the same number for each item; nil if the reply had none

	// From a script.
	flag   bool
	claims []versioning.Position // those that were sent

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
	args  []any
	bytes int // of args, and of the room for values in the reply
	room  int // of a plain read: the most for any one value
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
	plain  *plainCommands        // nil for a script
}

func (m *command) canAdd(r *request) bool {
	return m.spec == r.spec && m.partition == r.partition && m.items+len(r.items) <= m.spec.capacity
}

// build appends the command's go-redis commands to cmds. It reads the claims
// only now, so that they include whatever any of its callers had seen.
func (m *command) build(ctx context.Context, cmds []redis.Cmder) []redis.Cmder {
	p := &m.spec.store.parts[m.partition]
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
	claims := make([]byte, 0, 64)
	if sp.identifies {
		last := p.witness.LastWrite()
		claims = fmt.Appendf(claims, "%s:%d:%d,", sp.store.node, last.Epoch, last.Seq)
	}
	for _, c := range m.claims {
		claims = append(appendNumbers(claims, c.Epoch, c.Term, c.Seq), ',')
	}
	if sp.identifies && sp.class != classWrite && sp.store.link.sentinel {
		claims = append(claims, "watch-replicas"...)
	}

	const fixed = 10 // at most, before the items
	a := arguments{args: make([]any, 0, fixed+len(m.requests)*len(m.requests[0].args))}
	a.args = append(a.args, "evalsha", sp.script.sha, "2", p.record, p.guard, string(claims))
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
		res = m.plain.parse(reply)
	default:
		res = parseScriptReply(reply, m.items)
	}
	res.claims = m.claims
	first := 0
	for _, r := range m.requests {
		r.result = res.forItems(m.spec, first, len(r.items))
		first += len(r.items)
	}
}

// parseScriptReply reads a reply that record.lua has laid out. One with its flag
// set may have no items.
func parseScriptReply(reply []string, items int) (res result) {
	if len(reply) >= headerFields {
		res.at = versioning.Position{Epoch: number(reply[0]), Term: number(reply[1]), Seq: number(reply[2])}
		res.flag = reply[3] == "1"
	}
	switch valid := res.at.Epoch != 0 && res.at.Seq != 0; {
	case valid && len(reply) == headerFields+items*itemFields:
		res.fields = reply[headerFields:]
	case !valid || len(reply) != headerFields || !res.flag:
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
