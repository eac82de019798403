package remote

import (
	"context"
	"time"

	"github.com/redis/go-redis/v9"
)

// A pipeline is a sender's working memory for one round trip, and is reused.
// The go-redis commands are not: a client's hooks may keep them.
type pipeline struct {
	commands []command
	cmds     []redis.Cmder

	pipe   redis.Pipeliner // empty between round trips
	pipeOf *redis.Client   // the client that made pipe
}

// send makes one round trip, and another for scripts that the server lacks. On
// a *redis.Client it returns within limit; on others it stops retrying by then.
func (l *Link) send(calls []*call, limit time.Duration) (took time.Duration) {
	start := time.Now()
	ctx := l.deadline(calls[0].to.class, limit)
	client := l.boundedClient(calls[0].to.class == classHeartbeat)
	p := l.pipelines.Get().(*pipeline)

	for _, c := range calls {
		for _, r := range c.requests {
			m := p.commandFor(r)
			m.requests, m.items = append(m.requests, r), m.items+len(r.items)
		}
	}
	for i := range p.commands {
		p.cmds = p.commands[i].build(ctx, p.cmds)
	}
	var role *redis.SliceCmd
	if l.servers.Sentinel && p.identifies() {
		if role = l.replicas.question(ctx); role != nil {
			p.cmds = append(p.cmds, role)
		}
	}
	p.flush(ctx, client)
	if role != nil {
		l.replicas.answered(role)
	}

	for i := range p.commands {
		if m := &p.commands[i]; m.resend(ctx) {
			p.cmds = append(p.cmds, m.cmd)
		}
	}
	p.flush(ctx, client)

	for i := range p.commands {
		m := &p.commands[i]
		m.distribute()
		*m = command{requests: emptied(m.requests)}
	}
	p.commands = p.commands[:0]
	l.pipelines.Put(p)
	took = time.Since(start)
	l.noteDuration(calls[0], took)
	return took
}

// identifies reports whether some command must know which server it ran on.
func (p *pipeline) identifies() bool {
	for i := range p.commands {
		if p.commands[i].spec.identifies {
			return true
		}
	}
	return false
}

// commandFor returns a command that can serve a request, starting one if need be.
func (p *pipeline) commandFor(r *request) *command {
	for i := range p.commands {
		if m := &p.commands[i]; m.canAdd(r) {
			return m
		}
	}
	m := extend(&p.commands)
	m.spec, m.partition = r.spec, r.partition
	return m
}

// flush sends p.cmds and empties it. It leaves a reply or an error in each.
func (p *pipeline) flush(ctx context.Context, client redis.UniversalClient) {
	if len(p.cmds) == 0 {
		return
	}
	if err := p.processUncached(ctx, client); err != nil {
		for _, cmd := range p.cmds { // a hook may fail a pipeline without touching its commands
			if reply, ok := cmd.(*redis.StringSliceCmd); ok && reply.Err() == nil && len(reply.Val()) == 0 {
				reply.SetErr(err)
			}
		}
	}
	p.cmds = emptied(p.cmds)
}
