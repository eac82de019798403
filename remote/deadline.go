package remote

import (
	"context"
	"time"
)

// deadlineSlack says how early a shared deadline may come: by limit/deadlineSlack
// at most.
const deadlineSlack = 16

// A deadline is a context that several round trips share. It is never cancelled,
// since none of them knows when the others are done; it just expires.
type deadline struct {
	ctx    context.Context
	cancel context.CancelFunc
	at     time.Time
}

// deadline returns a context that ends after about limit, and no later. Calls
// close together share one, because setting a timer can wake another thread.
func (l *Link) deadline(c class, limit time.Duration) context.Context {
	if d := l.deadlines[c].Load(); d != nil {
		if left := time.Until(d.at); left <= limit && left > limit-limit/deadlineSlack {
			return d.ctx
		}
	}
	d := &deadline{at: time.Now().Add(limit)}
	d.ctx, d.cancel = context.WithDeadline(context.Background(), d.at)
	l.deadlines[c].Store(d)
	return d.ctx
}
