package remote

import (
	"context"
	"errors"
	"os"
	"time"
)

// waryFor is how long a link stays wary after a slow round trip.
const waryFor = 10 * time.Second

// exchange sends calls that have the same budget, and calls each once for every
// one of them. The error is nil if the call's requests have their results, and
// otherwise says why the budget ran out.
func (l *Link) exchange(calls []call, each func(*call, error)) {
	if c := &calls[0]; len(calls) == 1 {
		switch took, sent := l.sendDirect(c); {
		case !sent:
		case !c.timedOut() || took < c.budget-c.budget/deadlineSlack:
			each(c, nil)
			return
		case took <= c.budget+c.budget/budgetSlices:
			// The deadline has closed the connection, perhaps during its handshake. A
			// sender can complete another, and learn of any lease that the call took.
			if c.to.class == classRead {
				if l.submit(c); !l.abandon(c) {
					<-c.done
					each(c, nil)
					return
				}
			}
			each(c, errNoAnswer(c.budget))
			return
		}
		// Otherwise this goroutine woke long after its deadline, so the process was
		// stalled and Redis is not to blame.
	}

	w := l.newWait(calls)
	defer w.timer.Stop()
	for i := range calls {
		l.submit(&calls[i])
	}
	for i := range calls {
		c := &calls[i]
		answered := w.await(c)
		if answered && c.timedOut() && w.stalled() { // the sender's own deadline passed during the stall
			l.submit(c)
			answered = w.await(c)
		}
		if answered {
			each(c, nil)
		} else {
			each(c, w.err())
		}
	}
}

// sendDirect sends a call on its caller's goroutine, if its queue is idle and the
// client can be held to the budget. Waking a sender and being woken by it would
// take about as long as the round trip.
//
// The budget is then a deadline on the socket, which counts the node's own delays
// against Redis. So a wary link leaves every call to a sender, and heartbeats always do.
func (l *Link) sendDirect(c *call) (took time.Duration, sent bool) {
	if l.single == nil || c.to.bulky || c.to.class == classHeartbeat || l.wary() {
		return 0, false
	}
	l.mu.Lock()
	if l.queues[c.to] != nil {
		l.mu.Unlock()
		return 0, false
	}
	q := l.openQueueLocked(c.to)
	q.senders = 1
	l.mu.Unlock()
	answered := false
	defer func() {
		if next, calls := l.finishSender(q, &sender{}, answered); next != nil {
			go l.serve(q, next, calls)
		}
	}()
	took = l.send([]*call{c}, c.budget)
	answered = c.err() == nil
	return took, true
}

// err returns the error of a call that has been sent.
func (c *call) err() error { return c.requests[len(c.requests)-1].result.err }

func (c *call) timedOut() bool {
	return errors.Is(c.err(), os.ErrDeadlineExceeded) || errors.Is(c.err(), context.DeadlineExceeded)
}

// wary reports whether some call has lately been slow, for whatever reason.
func (l *Link) wary() bool {
	until := l.waryUntil.Load()
	return until != nil && time.Until(*until) > 0
}

// noteDuration makes the link wary if a call took a good part of a read's budget.
func (l *Link) noteDuration(c *call, took time.Duration) {
	if !c.to.bulky && took >= c.requests[0].spec.store.cfg.ReadBudget/budgetSlices {
		l.waryUntil.Store(new(time.Now().Add(waryFor)))
	}
}

// Prompt reports whether a fetch of one key can be expected to end within the
// read budget. That is not so while calls wait for the CPU, for each other or
// for a connection, since the budget does not count such time.
func (s *Store) Prompt() bool { return !s.link.wary() && s.sizes.room(1) < bulkyBytes }
