package remote

import (
	"errors"
	"fmt"
	"reflect"
	"runtime"
	"time"
)

const (
	// budgetSlices is how many parts a budget is waited in.
	budgetSlices = 5

	// maxBudgetsInLine is how many budgets a call may spend in a line that moves.
	maxBudgetsInLine = 10
)

// ErrPoolFull is in the error of a call that ran out of budget while every
// connection of the client was in use.
var ErrPoolFull = errors.New("the Redis client's pool has no free connection")

// A wait is one caller's budget for a round trip. It measures how long Redis is
// silent, and leaves out the delays that are this node's own:
//
//   - Time without a CPU. The budget is slept in slices, and a slice counts the
//     same however late it ends. After each the caller yields, so that a sender
//     whose reply has arrived gets its turn first.
//   - Time in a line that moves. The budget starts over when Redis answers a call
//     that was ahead in the queue, or when a full pool hands a connection on.
type wait struct {
	link   *Link
	calls  []call
	budget time.Duration
	start  time.Time
	timer  *time.Timer

	slept, left int // slices
	pool        poolState
}

// A poolState is a look at the client's connection pool.
type poolState struct {
	full   bool
	reuses uint32
}

// newWait must be called before the calls are submitted.
func (l *Link) newWait(calls []call) wait {
	budget := calls[0].budget
	w := wait{link: l, calls: calls, budget: budget, start: time.Now(), timer: time.NewTimer(budget / budgetSlices), left: budgetSlices}
	if calls[0].to.class == classHeartbeat || l.wary() { // a look takes the pool's lock
		w.pool = l.lookAtPool()
	}
	return w
}

// await reports whether a call was done within the budget, and abandons it if not.
func (w *wait) await(c *call) bool {
	for w.left > 0 {
		select {
		case <-c.done:
			return true
		case <-w.timer.C:
		}
		runtime.Gosched()
		w.slept, w.left = w.slept+1, w.left-1
		w.link.noteDuration(c, time.Since(w.start))
		// A large transfer has no such limit, since the database would be no faster.
		if w.lineMoved() && (w.slept < maxBudgetsInLine*budgetSlices || c.to.bulky) {
			w.left = budgetSlices - 1
		}
		w.timer.Reset(w.budget / budgetSlices)
	}
	if w.link.abandon(c) {
		return false
	}
	<-c.done
	return true
}

// lineMoved reports whether the calls have come nearer to their turn in the last slice.
func (w *wait) lineMoved() (moved bool) {
	if before := w.pool; before.full {
		w.pool = w.link.lookAtPool()
		moved = w.pool.reuses != before.reuses
	}
	return w.link.advanced(w.calls) || moved
}

// stalled reports whether the process has been held up for more than a slice.
func (w *wait) stalled() bool {
	return time.Since(w.start) > time.Duration(w.slept+2)*(w.budget/budgetSlices)
}

// err says why the budget ran out.
func (w *wait) err() error {
	if w.pool.full {
		return fmt.Errorf("%w after %v; its PoolSize is %d", ErrPoolFull, w.budget, w.link.single.Options().PoolSize)
	}
	return errNoAnswer(w.budget)
}

func errNoAnswer(budget time.Duration) error { return fmt.Errorf("no answer from Redis in %v", budget) }

// lookAtPool finds nothing on a cluster, whose client has a pool for each server.
func (l *Link) lookAtPool() poolState {
	if l.single == nil {
		return poolState{}
	}
	stats := l.single.PoolStats()
	// Where go-redis has a pool for pipelines, the link does not wait for the main one.
	if own := reflect.ValueOf(stats).Elem().FieldByName("PipelineStats"); own.IsValid() && !own.IsZero() {
		return poolState{}
	}
	return poolState{full: int(stats.TotalConns)-int(stats.IdleConns) >= l.single.Options().PoolSize, reuses: stats.Hits}
}
