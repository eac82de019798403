package watch

import (
	"cmp"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tiercache/tiercache/internal/refusal"
	"github.com/tiercache/tiercache/remote"
	"github.com/tiercache/tiercache/tiered/internal/engine/report"
	"github.com/tiercache/tiercache/versioning"
)

// A server that answers may still refuse a command or a key. Heartbeats can pass all
// the while, so the node looks for that, and reports it apart from an outage.

const (
	// The server is probed this often, and more often while it refuses anything.
	probeEvery, probeAgainAfter = time.Minute, time.Second

	// refusalLife is how long a refused call is reported.
	refusalLife = 10 * time.Second
)

// fitness is what is known of the server's refusals.
type fitness struct {
	refusedAt atomic.Pointer[versioning.Instant] // when a key was last refused

	probing  sync.Mutex // guards the rest
	probed   bool
	probedAt versioning.Instant
	missing  error // the last probe's finding
}

// OnRefusal is told when Redis refuses a key or a command.
func (w *Watcher) OnRefusal(err error) {
	if w.State.PartitionsDown() < w.State.Partitions() { // or else it refuses everything
		now := w.State.Now()
		w.fitness.refusedAt.Store(&now)
		w.Report.SetFault(report.FaultRefused, err)
	}
}

// checkFitness follows each round of heartbeats, and probes the server if that is due.
func (w *Watcher) checkFitness(beats []remote.Beat) {
	f, now := &w.fitness, w.State.Now()
	if at := f.refusedAt.Load(); at != nil && (now-*at > refusalLife || w.State.PartitionsDown() == w.State.Partitions()) {
		f.refusedAt.CompareAndSwap(at, nil)
		w.Report.SetFault(report.FaultRefused, nil)
	}

	var refused error
	if i := slices.IndexFunc(beats, func(b remote.Beat) bool { return refusal.IsRule(b.Err) }); i >= 0 {
		refused = fmt.Errorf("the heartbeat's EVALSHA or MGET is refused: %w", beats[i].Err)
	} else if beats[0].Err != nil {
		return // the server is away, and can show nothing
	}
	if !f.probing.TryLock() {
		return
	}
	defer f.probing.Unlock()
	every := probeEvery
	if refused != nil || f.missing != nil || f.refusedAt.Load() != nil {
		every = probeAgainAfter
	}
	if !f.probed || now-f.probedAt >= every {
		if missing, err := w.Store.Probe(); err == nil {
			f.probed, f.probedAt, f.missing = true, now, missing
		}
	}
	if cause := cmp.Or(f.missing, refused); cause != nil || w.State.PartitionsDown() == 0 {
		w.Report.SetFault(report.FaultUnsuitable, cause)
	}
}
