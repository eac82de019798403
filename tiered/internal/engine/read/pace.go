package read

import (
	"context"
	"time"
)

// loadSpacing is how far apart two loads of a key begin on one node, for each load
// of it that is still running.
const loadSpacing = 50 * time.Millisecond

// pace holds misses back while the node is already loading all of their keys.
//
// A read cannot share a load that began before a write which it must see. So a key
// that is written all the time would be loaded for nearly every read. While these
// misses wait, the reads that arrive join them, and one load serves them all.
func (r *Reader) pace(misses []miss) {
	for _, p := range r.State.PauseBehindLoads(flightsOf(misses)) {
		ctx, cancel := context.WithTimeout(r.Tasks.Context(), p.Began+time.Duration(p.Running)*loadSpacing-r.State.Now())
		r.State.Await(p.Flight, ctx.Done())
		cancel()
	}
}
