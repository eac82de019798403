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
	lastRefusal atomic.Pointer[refusedCall] // nil unless it is recent, and no outage has followed

	probing  sync.Mutex // guards the rest
	probed   bool
	probedAt versioning.Instant
	missing  error // the last probe's finding
}

type refusedCall struct {
	err error
	at  versioning.Instant
}

// OnRefusal is told when Redis refuses a key or a command. A heartbeat then shows
// whether it refuses everything, which is reported as something else.
func (w *Watcher) OnRefusal(err error) {
	if w.fitness.lastRefusal.Swap(&refusedCall{err, w.State.Now()}) == nil {
		w.Wake.Heartbeat.Send()
	}
}

// checkFitness follows each round of heartbeats, and probes the server if that is due.
func (w *Watcher) checkFitness(beats []remote.Beat) {
	f, now := &w.fitness, w.State.Now()
	switch last := f.lastRefusal.Load(); {
	case last == nil || now-last.at > refusalLife || w.allDown():
		f.lastRefusal.CompareAndSwap(last, nil)
		w.Report.SetFault(report.FaultRefused, nil)
	case beats[0].Err == nil:
		w.Report.SetFault(report.FaultRefused, last.err)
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
	if refused != nil || f.missing != nil || f.lastRefusal.Load() != nil {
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

func (w *Watcher) allDown() bool { return w.State.PartitionsDown() == w.State.Partitions() }
