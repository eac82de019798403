package upkeep

import (
	"time"

	"github.com/tiercache/tiercache/remote"
	"github.com/tiercache/tiercache/tiered/internal/engine/config"
	"github.com/tiercache/tiercache/tiered/internal/engine/read"
	"github.com/tiercache/tiercache/tiered/internal/engine/report"
	"github.com/tiercache/tiercache/tiered/internal/engine/state"
	"github.com/tiercache/tiercache/tiered/internal/engine/tasks"
	"github.com/tiercache/tiercache/versioning"
)

const (
	// sweepBatch is how many entries a sweep handles under the lock, and asks
	// Redis about, at a time.
	sweepBatch = 256

	// sweepSoon is about how long a sweep waits after a gap. It lets a burst of
	// gaps pass, and spreads out the nodes that saw the same one.
	sweepSoon = 200 * time.Millisecond

	// After a sweep, gaps start no other for this many times its length, and for
	// sweepRest at least, so that broken pub/sub does not mean constant sweeping.
	sweepRestFactor = 10
	sweepRest       = 2 * time.Second
)

// A Sweeper sweeps one cache's local tier.
type Sweeper struct {
	Config *config.Config
	State  *state.State
	Store  *remote.Store // nil without Redis
	Report *report.Reporter
	Tasks  *tasks.Group
	Wake   tasks.Wakeups

	cursor packedCursor
}

// Run sweeps at intervals, and soon after a gap or a Clear, until Close.
func (s *Sweeper) Run() {
	interval := s.Config.Consistency.SweepInterval
	timer := time.NewTimer(tasks.Jitter(interval))
	defer timer.Stop()
	defer s.cursor.end()
	var soon <-chan time.Time
	restUntil := versioning.Never
	for {
		periodic := false
		select {
		case <-s.Tasks.Context().Done():
			return
		case <-s.Wake.Sweep:
			if soon == nil {
				soon = time.After(max(tasks.Jitter(sweepSoon), restUntil-s.State.Now()))
			}
			continue
		case <-soon:
		case <-timer.C:
			periodic = true
		}

		start := s.State.Now()
		outdated, complete := s.sweep(periodic)
		outdated += s.sweepPacked(periodic)
		took := s.State.Now() - start
		s.Report.Swept(outdated, took)
		soon, restUntil = nil, s.State.Now()+max(sweepRest, sweepRestFactor*took)
		if !complete {
			s.Wake.Sweep.Send()
		}
		if periodic {
			timer.Reset(tasks.Jitter(interval))
		}
	}
}

// sweep drops what can no longer be served, and checks the versions of the
// entries that no proof covers or, with all set, of every entry. It reports how
// many were outdated, and whether none was left unchecked for want of Redis.
func (s *Sweeper) sweep(all bool) (outdated int, complete bool) {
	complete = true
	batch := make([]*state.Entry, 0, sweepBatch)
	flush := func() {
		checks, trusted := s.State.BeginSweep(batch, all)
		answered := s.ask(checks)
		outdated += s.State.Swept(checks)
		complete, batch = complete && trusted && answered, batch[:0]
	}
	for e := range s.State.Entries() {
		if batch = append(batch, e); len(batch) == sweepBatch {
			if flush(); s.Tasks.Stopped() {
				break
			}
		}
	}
	flush()
	return outdated, complete
}

// ask fills in the checks' answers, and reports whether Redis gave them all.
func (s *Sweeper) ask(checks []state.Check) (answered bool) {
	if len(checks) == 0 {
		return true
	}
	queries := make([]remote.Query, len(checks))
	for i, c := range checks {
		queries[i] = read.VersionQuery(c.Entry)
	}
	answered = true
	for i, a := range s.Store.Fetch(queries, remote.VersionOnly) {
		checks[i].Answered, checks[i].Same, checks[i].At = a.Status != remote.Failed, a.Status == remote.Same, a.At
		answered = answered && checks[i].Answered
	}
	return answered
}
