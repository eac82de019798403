package remote

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"
)

// A lane is a queue of calls of one class to one server. A call that finds a
// free sender leaves at once; the rest wait for a sender, which takes them all
// in one pipeline. So a lone caller is never delayed, and a crowd is batched.
//
// Not every client can be made to give up on time, so callers stop waiting from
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
	classes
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
	to     laneID
	runs   []*run
	budget time.Duration
	done   chan struct{}

	// Guarded by Link.mu.
	lane   *lane
	sender *sender // nil while queued
}

type sender struct{ overdue, finished bool }

// submit queues a call, and starts a sender if there is room for one.
func (l *Link) submit(c *call) {
	c.done = make(chan struct{})
	l.mu.Lock()
	defer l.mu.Unlock()
	if c.lane = l.lanes[c.to]; c.lane == nil {
		c.lane = &lane{id: c.to}
		l.lanes[c.to] = c.lane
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
		patience := minPatience
		for _, c := range calls {
			patience = max(patience, c.budget)
		}
		sent := calls
		l.send(sent, patience)
		s, calls = l.retire(ln, s)
		for _, c := range sent {
			close(c.done)
		}
	}
}

// retire ends a sender's turn, and returns the next if calls are waiting.
func (l *Link) retire(ln *lane, s *sender) (*sender, []*call) {
	l.mu.Lock()
	defer l.mu.Unlock()
	s.finished = true
	ln.senders--
	if s.overdue {
		ln.overdue--
	}
	next, calls := ln.takeLocked()
	if ln.senders == 0 {
		delete(l.lanes, ln.id)
	}
	return next, calls
}

// exchange sends calls, which have one budget, and reports on each in turn: with
// nil if its runs have their results, or else with the error that it was late.
func (l *Link) exchange(calls []*call, each func(*call, error)) {
	budget := calls[0].budget
	if len(calls) == 1 {
		if late, sent := l.sendDirect(calls[0]); sent {
			each(calls[0], lateError(late, budget))
			return
		}
	}
	for _, c := range calls {
		l.submit(c)
	}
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
			each(c, lateError(true, budget))
		}
	}
}

// sendDirect sends a call on its caller's goroutine, if its lane is idle and the
// client can be held to the budget. Waking a sender and being woken by it would
// take about as long as the round trip.
func (l *Link) sendDirect(c *call) (late, sent bool) {
	l.mu.Lock()
	if l.single == nil || l.lanes[c.to] != nil {
		l.mu.Unlock()
		return false, false
	}
	ln := &lane{id: c.to, senders: 1}
	l.lanes[c.to] = ln
	l.mu.Unlock()
	defer func() {
		if next, calls := l.retire(ln, &sender{}); next != nil {
			go l.serve(ln, next, calls)
		}
	}()

	start := time.Now()
	l.send([]*call{c}, c.budget)
	err := c.runs[len(c.runs)-1].result.err
	timedOut := errors.Is(err, os.ErrDeadlineExceeded) || errors.Is(err, context.DeadlineExceeded)
	return timedOut && time.Since(start) >= c.budget-c.budget/deadlineSlack, true
}

func lateError(late bool, budget time.Duration) error {
	if !late {
		return nil
	}
	return fmt.Errorf("no answer from Redis in %v", budget)
}
