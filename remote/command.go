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

// A shape is a script with the arguments that precede its items. Runs of one
// shape in one partition can share a command, whoever their callers are.
type shape struct {
	store      *Store
	op         string
	class      class
	script     *script // nil for a glance
	glances    int
	capacity   int  // items in one command
	identifies bool // the script checks the server, or else this node's receipt

	head func(args *arguments, p *partition) // may be nil
}

// A run is one caller's items in one partition.
type run struct {
	arguments // of the items
	shape     *shape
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

// A command is one execution of a script. Starting a script costs Redis several
// times what one more item does, so runs are merged where they can be.
type command struct {
	runs   []*run
	items  int
	claims []versioning.Position
	cmd    *redis.StringSliceCmd
	ttls   []*redis.StringCmd // a glance's, which go before cmd
}

func merge(calls []*call) []command {
	commands := make([]command, 0, 1)
	for _, c := range calls {
		for i, r := range c.runs {
			at := slices.IndexFunc(commands, func(m command) bool { return m.takes(r) })
			if at < 0 {
				commands = append(commands, command{runs: c.runs[i : i+1 : i+1], items: len(r.items)})
			} else {
				commands[at].runs = append(commands[at].runs, r)
				commands[at].items += len(r.items)
			}
		}
	}
	return commands
}

func (m *command) takes(r *run) bool {
	return m.runs[0].partition == r.partition && m.runs[0].shape == r.shape && m.items+len(r.items) <= r.shape.capacity
}

// build makes the Redis command. Its claims are as of now, and so cover those of every caller.
func (m *command) build(ctx context.Context) {
	sh := m.runs[0].shape
	p := &sh.store.parts[m.runs[0].partition]
	if m.claims = p.witness.Claims(); sh.script == nil {
		m.buildGlance(ctx, p)
		return
	}
	claims := make([]byte, 0, 64)
	if sh.identifies {
		last := p.witness.LastWrite()
		claims = fmt.Appendf(claims, "%s:%d:%d,", sh.store.node, last.Epoch, last.Seq)
	}
	for _, c := range m.claims {
		claims = append(appendNumbers(claims, c.Epoch, c.Term, c.Seq), ',')
	}
	if sh.identifies && sh.class != classWrite && sh.store.link.sentinel {
		claims = append(claims, "watch-replicas"...)
	}

	const fixed = 10 // at most, before the items
	a := arguments{args: make([]any, 0, fixed+len(m.runs)*len(m.runs[0].args))}
	a.args = append(a.args, "evalsha", sh.script.sha, "2", p.record, p.guard, string(claims))
	if sh.head != nil {
		sh.head(&a, p)
	}
	for _, r := range m.runs {
		a.args = append(a.args, r.args...)
	}
	m.cmd = redis.NewStringSliceCmd(ctx, a.args...)
}

// resend makes the command carry its script, and reports true, if the server lacks it.
func (m *command) resend(ctx context.Context) bool {
	if err := m.cmd.Err(); err == nil || !redis.HasErrorPrefix(err, "NOSCRIPT") {
		return false
	}
	args := slices.Clone(m.cmd.Args())
	args[0], args[1] = "eval", m.runs[0].shape.script.source
	m.cmd = redis.NewStringSliceCmd(ctx, args...)
	return true
}

// share gives each run its part of the reply.
func (m *command) share() {
	var res result
	switch reply, err := m.cmd.Result(); {
	case err != nil:
		res.err = err
	case m.runs[0].shape.script == nil:
		res = m.readGlance(reply)
	default:
		res = readScript(reply, m.items)
	}
	res.claims = m.claims
	fields := res.fields
	for _, r := range m.runs {
		if n := len(r.items) * itemFields; fields != nil {
			res.fields, fields = fields[:n], fields[n:]
		}
		r.result = res
	}
}

func readScript(reply []string, items int) (res result) {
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
