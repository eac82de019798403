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
	store      *Store
	op         string
	class      class
	script     *script // nil for a plain read
	plainKeys  int
	capacity   int  // items in one command
	identifies bool // the script checks the server, or else this node's receipt

	fixedArgs func(args *arguments, p *partition) // may be nil
}

// A request is one caller's items in one partition.
type request struct {
	arguments // of the items
	spec      *spec
	partition int
	items     []int

	result result // of all the items; the sender's until the call is done
}

// A result is a script's answer.
type result struct {
	err    error
	head   // of a script, only its position
	flag   bool
	fields []string // itemFields for each item, unless flag cut the reply short
	claims []versioning.Position
}

// arguments builds a command in the untyped form that go-redis canAdd.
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

// A command is one execution of a script. Starting a script costs Redis several
// times what one more item does, so requests are merged where they can be.
type command struct {
	requests []*request
	items    int
	claims   []versioning.Position
	cmd      *redis.StringSliceCmd
	ttls     []*redis.StringCmd // the PTTLs of a plain read, which are sent before cmd
}

// merge groups the requests of calls into as few commands as it can.
func merge(calls []*call) []command {
	commands := make([]command, 0, 1)
	for _, c := range calls {
		for i, r := range c.requests {
			at := slices.IndexFunc(commands, func(m command) bool { return m.canAdd(r) })
			if at < 0 {
				commands = append(commands, command{requests: c.requests[i : i+1 : i+1], items: len(r.items)})
			} else {
				commands[at].requests = append(commands[at].requests, r)
				commands[at].items += len(r.items)
			}
		}
	}
	return commands
}

func (m *command) canAdd(r *request) bool {
	return m.requests[0].partition == r.partition && m.requests[0].spec == r.spec && m.items+len(r.items) <= r.spec.capacity
}

// build makes the Redis command. It reads the claims only now, so that they
// include whatever any of its callers had seen.
func (m *command) build(ctx context.Context) {
	sp := m.requests[0].spec
	p := &sp.store.parts[m.requests[0].partition]
	if m.claims = p.witness.Claims(); sp.script == nil {
		m.buildPlainRead(ctx, p)
		return
	}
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
	args[0], args[1] = "eval", m.requests[0].spec.script.source
	m.cmd = redis.NewStringSliceCmd(ctx, args...)
	return true
}

// distribute gives each request its part of the reply.
func (m *command) distribute() {
	var res result
	switch reply, err := m.cmd.Result(); {
	case err != nil:
		res.err = err
	case m.requests[0].spec.script == nil:
		res = m.parsePlainRead(reply)
	default:
		res = parseScriptReply(reply, m.items)
	}
	res.claims = m.claims
	fields := res.fields
	for _, r := range m.requests {
		if n := len(r.items) * itemFields; fields != nil {
			res.fields, fields = fields[:n], fields[n:]
		}
		r.result = res
	}
}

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
