package remote

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"
)

// A queue holds the calls of one class to one server. A sender is a goroutine that
// makes one round trip at a time. While the queue has room for another sender, a
// call leaves at once. Otherwise it waits, and the next sender to finish takes all
// the waiting calls in one pipeline. So a lone caller is never delayed, and
// concurrent callers are batched.
//
// Not every client can be made to give up on time, so a caller whose budget has
// run out just stops waiting. Its sender is then overdue, and makes room for
// another, up to maxSenders. That bounds the goroutines and connections that a
// frozen server can hold.
type queue struct {
	id      queueID
	waiting []*call
	senders int // under way, overdue or not
	overdue int // senders with a caller that has stopped waiting
}

type queueID struct {
	server string
	class  class
}

// A class keeps calls apart that should not wait behind each other.
type class uint8

const (
	classRead class = iota // fetches and fills, which a reader waits for
	classWrite
	classHeartbeat
	classBackground // sweeps and filter builds
	classes         // how many there are
)

const (
	activeSenders = 2   // of a queue, not counting the overdue
	maxSenders    = 8   // of a queue, counting the overdue
	maxPipeline   = 128 // calls in one round trip

	// minTimeout is the least time that a sender gives a connection to answer.
	// go-redis closes a connection that times out, and doing so on every missed
	// budget would flood a slow server with new ones.
	minTimeout = time.Second
)

// A call is one caller's requests for one server.
type call struct {
	to       queueID
	requests []*request
	budget   time.Duration
	done     chan struct{}

	// Guarded by Link.mu.
	queue  *queue  // valid until the sender has finished
	sender *sender // nil while queued
}

// A sender stands for one round trip. Its fields are guarded by Link.mu.
type sender struct{ overdue, finished bool }

// openQueueLocked puts an empty queue to use. A queue lasts only while it has
// senders, which for a lone caller is one round trip, so the last one is reused.
func (l *Link) openQueueLocked(id queueID) *queue {
	q := l.spare
	if l.spare = nil; q == nil {
		q = new(queue)
	}
	q.id, l.queues[id] = id, q
	return q
}

// submit queues a call, and starts a sender if there is room for one.
func (l *Link) submit(c *call) {
	c.done = make(chan struct{})
	l.mu.Lock()
	defer l.mu.Unlock()
	if c.queue = l.queues[c.to]; c.queue == nil {
		c.queue = l.openQueueLocked(c.to)
	}
	c.queue.waiting = append(c.queue.waiting, c)
	l.startSenderLocked(c.queue)
}

// abandon gives up on a call whose budget has run out. A call that is still
// waiting is never sent. One that is under way makes its sender overdue.
func (l *Link) abandon(c *call) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch s := c.sender; {
	case s == nil:
		c.queue.waiting = slices.DeleteFunc(c.queue.waiting, func(queued *call) bool { return queued == c })
	case !s.overdue && !s.finished:
		s.overdue = true
		c.queue.overdue++
		l.startSenderLocked(c.queue)
	}
}

// startSenderLocked starts a sender if calls are waiting and there is room for
// one.
func (l *Link) startSenderLocked(q *queue) {
	if s, calls := q.takeLocked(); s != nil {
		go l.serve(q, s, calls)
	}
}

// takeLocked returns a new sender and the oldest waiting calls, or nil if there
// are no calls or no room for a sender.
func (q *queue) takeLocked() (*sender, []*call) {
	if len(q.waiting) == 0 || q.senders >= maxSenders || q.senders-q.overdue >= activeSenders {
		return nil, nil
	}
	n := min(len(q.waiting), maxPipeline)
	calls := q.waiting[:n:n]
	q.waiting = q.waiting[n:]
	q.senders++
	s := &sender{}
	for _, c := range calls {
		c.sender = s
	}
	return s, calls
}

// serve sends the given calls, and then those that have queued meanwhile, until
// there are none.
func (l *Link) serve(q *queue, s *sender, calls []*call) {
	for s != nil {
		timeout := minTimeout
		for _, c := range calls {
			timeout = max(timeout, c.budget)
		}
		sent := calls
		l.send(sent, timeout)
		s, calls = l.finishSender(q, s)
		for _, c := range sent {
			close(c.done)
		}
	}
}

// finishSender records that a round trip is over. If calls are waiting, it returns
// them and their sender, and the caller must serve them.
func (l *Link) finishSender(q *queue, s *sender) (*sender, []*call) {
	l.mu.Lock()
	defer l.mu.Unlock()
	s.finished = true
	q.senders--
	if s.overdue {
		q.overdue--
	}
	next, calls := q.takeLocked()
	if q.senders == 0 {
		delete(l.queues, q.id)
		*q, l.spare = queue{}, q
	}
	return next, calls
}

// exchange sends calls that have the same budget, and calls each once for every
// one of them. The error is nil if the call's requests have their results, and
// otherwise says that the budget ran out.
func (l *Link) exchange(calls []call, each func(*call, error)) {
	budget := calls[0].budget
	if len(calls) == 1 {
		if late, sent := l.sendDirect(&calls[0]); sent {
			each(&calls[0], lateError(late, budget))
			return
		}
	}
	for i := range calls {
		l.submit(&calls[i])
	}
	timer := time.NewTimer(budget)
	defer timer.Stop()
	expired := false
	for i := range calls {
		c := &calls[i]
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

// sendDirect sends a call on its caller's goroutine, if its queue is idle and the
// client can be held to the budget. Waking a sender and being woken by it would
// take about as long as the round trip.
func (l *Link) sendDirect(c *call) (late, sent bool) {
	l.mu.Lock()
	if l.single == nil || l.queues[c.to] != nil {
		l.mu.Unlock()
		return false, false
	}
	q := l.openQueueLocked(c.to)
	q.senders = 1
	l.mu.Unlock()
	defer func() {
		if next, calls := l.finishSender(q, &sender{}); next != nil {
			go l.serve(q, next, calls)
		}
	}()

	start := time.Now()
	l.send([]*call{c}, c.budget)
	err := c.requests[len(c.requests)-1].result.err
	timedOut := errors.Is(err, os.ErrDeadlineExceeded) || errors.Is(err, context.DeadlineExceeded)
	return timedOut && time.Since(start) >= c.budget-c.budget/deadlineSlack, true
}

func lateError(late bool, budget time.Duration) error {
	if !late {
		return nil
	}
	return fmt.Errorf("no answer from Redis in %v", budget)
}
