package integration

import (
	"context"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/tiercache/tiercache/tiered"
)

// The checker's writers leave a key alone for most of the time. Here three keys and
// their tags are written faster than they load, so that nearly every read shares a
// load or a wait with others, and has a write of its own node to respect.
func TestCheckerOnContendedKeys(t *testing.T) {
	const keys = 3
	w := intWorkload(onSingle(t), "contended", 0, func(o *options, db *database) {
		tagged(o)
		o.LoadMany = manyLoader(db, itself, itself)
	})
	dawdle := func() { time.Sleep(10*time.Millisecond + rand.N(30*time.Millisecond)) }
	w.db.afterRead.Store(&dawdle)
	w.awaitHealth()

	repeat := func(pause time.Duration, step func(id int, rng *rand.Rand)) {
		w.running.Go(func() {
			for rng := rand.New(rand.NewPCG(rand.Uint64(), 0)); !w.stopped.Load(); yield(rand.N(pause)) {
				step(rng.IntN(keys), rng)
			}
		})
	}
	for _, m := range w.members {
		for _, opts := range [][]tiered.ReadOption{nil, nil, nil, nil, {tiered.Checked}, {tiered.Checked}} {
			repeat(5*time.Millisecond, func(id int, _ *rand.Rand) { w.keep(w.lookup(nil, m, id, opts...)) })
		}
		repeat(20*time.Millisecond, func(id int, rng *rand.Rand) { w.write(m, id, rng) })
		repeat(100*time.Millisecond, func(id int, _ *rand.Rand) {
			w.writeMany(m, func(other int) bool { return tagOf(other) == tagOf(id) },
				func([]int) error { return m.InvalidateTags(context.Background(), tagOf(id)) })
		})
	}
	for range 10 {
		w.awaitWrites()
	}
	w.stop()
	w.check()
}
