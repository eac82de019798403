package integration

import (
	"context"

	"github.com/stretchr/testify/assert"

	"github.com/tiercache/tiercache/integration_test/internal/history"
	"github.com/tiercache/tiercache/tiered"
)

func (w *workload[K]) awaitHealth() {
	for _, m := range w.members {
		eventually(w.site.t, "a healthy node of "+w.options.Name, func() bool {
			if m.Stats().BreakerOpen { // only a load closes it
				_ = m.Invalidate(context.Background(), w.key(quietKey))
				_, _ = m.Get(context.Background(), w.key(quietKey))
			}
			return !m.Health().Degraded
		})
	}
}

// awaitWrites waits until about a write a key has reached Redis.
func (w *workload[K]) awaitWrites() {
	want := w.written.Load() + hotKeys
	eventually(w.site.t, "writes", func() bool { return w.written.Load() > want })
}

func (w *workload[K]) awaitLocalHits() {
	if w.awaitHealth(); w.options.Consistency.CheckEveryRead {
		return
	}
	var caches []anyCache[K]
	for _, m := range w.members {
		assert.NoError(w.site.t, m.Resize(100*hotKeys))
		caches = append(caches, m.anyCache)
	}
	awaitLocalHits(w.site.t, w.key(quietKey), w.options.MaxStaleness, caches...)
}

// check fails the test for each rule that a stopped workload's history breaks.
func (w *workload[K]) check() {
	t := w.site.t
	h := history.History{
		Bound: w.options.MaxStaleness, ReplicaLag: w.db.lag, StaleFor: w.options.Loader.StaleOnError,
		Reads: w.reads, Outages: w.site.outages,
	}
	for id := range hotKeys {
		h.Writes = append(h.Writes, w.db.versionsLocked(id))
	}
	violations, shown := h.Check(), map[history.Rule]int{}
	for _, v := range violations {
		if shown[v.Rule]++; shown[v.Rule] <= 3 {
			writes := h.Writes[v.Read.Key]
			from := min(max(int(v.Read.Version)-1, 0), len(writes))
			t.Errorf("%s: %s %v\nthe writes from version %d on: %+v", w.options.Name, violationMark, v, from+1, writes[from:min(from+4, len(writes))])
		}
	}
	writes := 0
	for _, list := range h.Writes {
		writes += len(list) - 1
	}
	t.Logf("%s: %d reads, %d writes, %d violations; lookups: %d local, %d Redis, %d database, %d stale, %d fallback",
		w.options.Name, w.readCount(), writes, len(violations),
		w.sources[tiered.SourceLocal].Load(), w.sources[tiered.SourceRedis].Load(), w.sources[tiered.SourceDatabase].Load(),
		w.sources[tiered.SourceStale].Load(), w.sources[tiered.SourceFallback].Load())
	assert.Positive(t, w.readCount(), "reads of %s", w.options.Name)
	assert.Positive(t, writes, "writes of %s", w.options.Name)
}

// violationMark starts the report of each violation.
const violationMark = "violation of"
