package twotier

import (
	"strings"
	"testing"
	"time"

	"github.com/tiercache/tiercache/internal/testserver"
)

// The scenarios check their own values and load counts. This runs each briefly.
func TestEveryScenarioMeasuresWhatItClaims(t *testing.T) {
	scenarios := map[string]func(*rig){
		"Local hit":        func(r *rig) { r.localHit(2, cancellable) },
		"Key types":        func(r *rig) { r.keyTypes(100, 2) },
		"Sweep":            func(r *rig) { r.sweep(1000) },
		"Idle caches":      (*rig).manyCaches,
		"Heartbeats":       func(r *rig) { r.heartbeats(2, 2) },
		"Delay of a write": (*rig).writeDelay,
		"Writes heard":     func(r *rig) { r.fanOut(r.deploy(2), 3, 0, 0, 500) },
		"2 stand-ins":      func(r *rig) { r.fanOut(r.deploy(0), 1, 2, 500) },
	}
	for _, s := range []scenario{redisHit, coldMiss, set, invalidate, getMany} {
		scenarios[s.title] = func(r *rig) { s.run(r, 2, cancellable) }
	}
	for title, run := range scenarios {
		t.Run(title, func(t *testing.T) {
			t.Parallel()
			var out strings.Builder
			// The limits are long, so that a starved process does not take Redis for lost.
			run(&rig{tb: t, server: testserver.Start(t), out: &out, rounds: 2, shrink: 100, maxStaleness: 20 * time.Second, readBudget: time.Minute})
			if table := out.String(); !strings.Contains(table, title) || strings.Contains(table, "NaN") {
				t.Errorf("want a table with every ratio, got:\n%s", table)
			}
		})
	}
}
