package remote

import (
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
	answers int // round trips that have succeeded
}

type queueID struct {
	server string
	class  class
	bulky  bool // its calls are large, and small ones are not to wait behind them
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

	// A call of this many bytes goes to a bulky queue.
	bulkyBytes = 256 << 10

	// minTimeout is the least time that a sender gives a connection to answer.
	// go-redis closes a connection that times out, and doing so on every missed
	// budget would flood a slow server with new ones.
	minTimeout = time.Second
	// minHeartbeatTimeout lets a heartbeat complete even a very slow handshake.
	minHeartbeatTimeout = 3 * time.Second
)

// A call is one caller's requests for one server.
type call struct {
	to       queueID
	requests []*request
	budget   time.Duration
	bytes    int
	done     chan struct{}

	// Guarded by Link.mu.
	queue     *queue  // valid until the sender has finished
	sender    *sender // nil while queued
	abandoned bool
	// The queue's answers when the caller last looked, and when the call left it.
	answersSeen, answersAhead int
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
	c.sender, c.answersSeen = nil, c.queue.answers
	c.queue.waiting = append(c.queue.waiting, c)
	l.startSenderLocked(c.queue)
}

// advanced reports whether, since it was last asked, Redis has answered a round
// trip that one of the calls was waiting behind.
func (l *Link) advanced(calls []call) (advanced bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for i := range calls {
		c := &calls[i]
		if c.abandoned {
			continue
		}
		answers := c.answersAhead
		if c.sender == nil {
			answers = c.queue.answers
		}
		advanced, c.answersSeen = advanced || answers != c.answersSeen, answers
	}
	return advanced
}

// abandon gives up on a call whose budget has run out, and returns false if it
// is done after all. A call that is still waiting is never sent. One that is under
// way makes its sender overdue.
func (l *Link) abandon(c *call) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch s := c.sender; {
	case s == nil:
		c.queue.waiting = slices.DeleteFunc(c.queue.waiting, func(queued *call) bool { return queued == c })
	case s.finished:
		return false
	case !s.overdue:
		s.overdue = true
		c.queue.overdue++
		l.startSenderLocked(c.queue)
	}
	c.abandoned = true
	return true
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
	n, bytes := 1, q.waiting[0].bytes
	for ; n < min(len(q.waiting), maxPipeline) && bytes+q.waiting[n].bytes <= bytesPerRound; n++ {
		bytes += q.waiting[n].bytes
	}
	calls := q.waiting[:n:n]
	q.waiting = q.waiting[n:]
	q.senders++
	s := &sender{}
	for _, c := range calls {
		c.sender, c.answersAhead = s, q.answers
	}
	return s, calls
}

// serve sends the given calls, and then those that have queued meanwhile, until
// there are none.
func (l *Link) serve(q *queue, s *sender, calls []*call) {
	for s != nil {
		timeout := minTimeout
		if calls[0].to.class == classHeartbeat {
			timeout = minHeartbeatTimeout
		}
		for _, c := range calls {
			timeout = max(timeout, c.budget)
		}
		sent := calls
		l.send(sent, timeout)
		s, calls = l.finishSender(q, s, sent[0].err() == nil)
		for _, c := range sent {
			c.finish()
		}
	}
}

// finish hands a call's results to its caller, or cleans up after one that has
// left. Its sender has finished, so the call can no longer be abandoned.
func (c *call) finish() {
	if !c.abandoned {
		close(c.done)
		return
	}
	for _, r := range c.requests {
		if r.spec.script == fetchScript {
			r.spec.store.giveBackLeases(r)
		}
	}
}

// finishSender records that a round trip is over. If calls are waiting, it returns
// them and their sender, and the caller must serve them.
func (l *Link) finishSender(q *queue, s *sender, answered bool) (*sender, []*call) {
	l.mu.Lock()
	defer l.mu.Unlock()
	s.finished = true
	q.senders--
	if s.overdue {
		q.overdue--
	}
	if answered {
		q.answers++
	}
	next, calls := q.takeLocked()
	if q.senders == 0 {
		delete(l.queues, q.id)
		*q, l.spare = queue{}, q
	}
	return next, calls
}
