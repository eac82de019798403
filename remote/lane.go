package remote

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/redis/go-redis/v9"
)

// A lane is a queue of calls of one class to one server. A call that finds a
// free sender leaves at once; the rest wait for a sender, which takes them all
// in one pipeline. So a lone caller is never delayed, and a crowd is batched.
//
// go-redis cannot be made to give up on time, so callers stop waiting from
// outside. A sender that they have left behind makes room for another, up to a
// cap, which bounds the goroutines and connections that a frozen server holds.
type lane struct {
	id      laneID
	queue   []*call
	senders int // all of them
	overdue int // those whose callers have left
}

type laneID struct {
	server string
	class  class
}

// A class keeps calls apart that should not wait behind each other.
type class uint8

const (
	classRead class = iota
	classWrite
	classBeat
	classBulk
)

const (
	activeSenders = 2
	maxSenders    = 8
	maxPipeline   = 128 // calls

	// minPatience is the least time that a connection gets to answer before it
	// is closed. Closing on every missed budget would storm a slow server with dials.
	minPatience = time.Second
)

// A call is one caller's scripts for one server.
type call struct {
	runs   []*run
	budget time.Duration
	done   chan struct{}

	// Guarded by Link.mu.
	lane   *lane
	sender *sender // nil while queued

	replies []*redis.StringSliceCmd // the sender's until done is closed
}

type sender struct{ overdue, finished bool }

// submit queues a call, and starts a sender if there is room for one.
func (l *Link) submit(id laneID, c *call) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if c.lane = l.lanes[id]; c.lane == nil {
		c.lane = &lane{id: id}
		l.lanes[id] = c.lane
	}
	c.lane.queue = append(c.lane.queue, c)
	l.staffLocked(c.lane)
}

// abandon is called when a call's budget has run out.
func (l *Link) abandon(c *call) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch s := c.sender; {
	case s == nil:
		c.lane.queue = slices.DeleteFunc(c.lane.queue, func(queued *call) bool { return queued == c })
	case !s.overdue && !s.finished:
		s.overdue = true
		c.lane.overdue++
		l.staffLocked(c.lane)
	}
}

func (l *Link) staffLocked(ln *lane) {
	if s, calls := ln.takeLocked(); s != nil {
		go l.serve(ln, s, calls)
	}
}

// takeLocked gives a new sender the calls at the head of the queue, if it may start.
func (ln *lane) takeLocked() (*sender, []*call) {
	if len(ln.queue) == 0 || ln.senders >= maxSenders || ln.senders-ln.overdue >= activeSenders {
		return nil, nil
	}
	n := min(len(ln.queue), maxPipeline)
	calls := ln.queue[:n:n]
	ln.queue = ln.queue[n:]
	ln.senders++
	s := &sender{}
	for _, c := range calls {
		c.sender = s
	}
	return s, calls
}

// serve sends pipelines until the lane has none for it.
func (l *Link) serve(ln *lane, s *sender, calls []*call) {
	for s != nil {
		sent := calls
		l.send(sent)

		l.mu.Lock()
		s.finished = true
		ln.senders--
		if s.overdue {
			ln.overdue--
		}
		if s, calls = ln.takeLocked(); ln.senders == 0 {
			delete(l.lanes, ln.id)
		}
		l.mu.Unlock()

		for _, c := range sent {
			close(c.done)
		}
	}
}

// send makes one round trip, and another for scripts that the server lacks.
func (l *Link) send(calls []*call) {
	patience := minPatience
	for _, c := range calls {
		patience = max(patience, c.budget)
	}
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	client := l.client
	if single, ok := client.(*redis.Client); ok {
		client = single.WithTimeout(patience)
	}

	var cmds []redis.Cmder
	for _, c := range calls {
		c.replies = make([]*redis.StringSliceCmd, len(c.runs))
		for i, r := range c.runs {
			c.replies[i] = redis.NewStringSliceCmd(ctx, r.args...)
			cmds = append(cmds, c.replies[i])
		}
	}
	process(ctx, client, cmds)

	cmds = cmds[:0]
	for _, c := range calls {
		for i, r := range c.runs {
			if redis.HasErrorPrefix(c.replies[i].Err(), "NOSCRIPT") {
				args := slices.Clone(r.args)
				args[0], args[1] = "eval", r.script.source
				c.replies[i] = redis.NewStringSliceCmd(ctx, args...)
				cmds = append(cmds, c.replies[i])
			}
		}
	}
	process(ctx, client, cmds)
}

// process leaves a reply or an error in each command.
func process(ctx context.Context, client redis.UniversalClient, cmds []redis.Cmder) {
	var err error
	switch len(cmds) {
	case 0:
	case 1:
		err = client.Process(ctx, cmds[0])
	default:
		pipe := client.Pipeline()
		if err = pipe.BatchProcess(ctx, cmds...); err == nil {
			_, err = pipe.Exec(ctx)
		}
	}
	if err == nil {
		return
	}
	for _, cmd := range cmds { // a hook may fail a pipeline without touching its commands
		if reply, ok := cmd.(*redis.StringSliceCmd); ok && reply.Err() == nil && len(reply.Val()) == 0 {
			reply.SetErr(err)
		}
	}
}

var errBudget = errors.New("no answer from Redis")

// await waits for calls until the budget runs out, and reports on each in turn.
func (l *Link) await(calls []*call, budget time.Duration, each func(*call, error)) {
	timer := time.NewTimer(budget)
	defer timer.Stop()
	expired := false
	for _, c := range calls {
		if !expired {
			select {
			case <-c.done:
			case <-timer.C:
				expired = true
			}
		}
		select {
		case <-c.done:
			each(c, nil)
		default:
			l.abandon(c)
			each(c, fmt.Errorf("%w in %v", errBudget, budget))
		}
	}
}
