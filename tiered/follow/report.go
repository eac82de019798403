package follow

import (
	"log/slog"
	"sync"
	"sync/atomic"
	"time"
)

// A reporter keeps a follower's counts and writes its log. It is safe for concurrent use.
type reporter struct {
	log *slog.Logger

	transactions, rows, invalidations, clears, takeovers, errors atomic.Uint64
	leading                                                      atomic.Bool

	mu        sync.Mutex
	trouble   string
	lastClear map[*target]loggedClear
}

type loggedClear struct {
	reason string
	at     time.Time
}

// quietFor is how long a target's Clears for one reason are only counted, once one has been logged.
const quietFor = time.Minute

func newReporter(log *slog.Logger, name string) *reporter {
	if log == nil {
		log = slog.New(slog.DiscardHandler)
	}
	return &reporter{log: log.With("follower", name), lastClear: map[*target]loggedClear{}}
}

// cleared reports a Clear. With no reason, a rule asked for it.
func (r *reporter) cleared(t *target, reason string) {
	if reason == "" {
		r.invalidations.Add(1)
		return
	}
	r.clears.Add(1)
	t.engine.Report.Counts.FollowClears.Add(1)
	r.mu.Lock()
	last := r.lastClear[t]
	news := last.reason != reason || time.Since(last.at) >= quietFor
	if news {
		r.lastClear[t] = loggedClear{reason, time.Now()}
	}
	r.mu.Unlock()
	if news {
		r.log.Warn("the follower cleared a cache", "cache", t.Name(), "reason", reason)
	}
}

// setTrouble logs a trouble when it begins and when it ends.
func (r *reporter) setTrouble(trouble string) {
	r.mu.Lock()
	last := r.trouble
	r.trouble = trouble
	r.mu.Unlock()
	if last == "" && trouble != "" {
		r.log.Warn("the follower has a problem", "error", trouble)
	} else if last != "" && trouble == "" {
		r.log.Info("the follower's problem is over")
	}
}

func (r *reporter) tookLead() {
	r.takeovers.Add(1)
	r.leading.Store(true)
	r.logLead("this node leads the following of the log")
}

func (r *reporter) lostLead(why string) {
	r.leading.Store(false)
	r.logLead("this node no longer leads the following of the log", "reason", why)
}

// logLead is silent during a trouble, when the lead may go round several times a second.
func (r *reporter) logLead(message string, args ...any) {
	r.mu.Lock()
	troubled := r.trouble != ""
	r.mu.Unlock()
	if !troubled {
		r.log.Info(message, args...)
	}
}
