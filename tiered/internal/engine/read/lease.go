package read

import (
	"time"

	"github.com/tiercache/tiercache/remote"
	"github.com/tiercache/tiercache/tiered/internal/engine/config"
	"github.com/tiercache/tiercache/tiered/internal/engine/tasks"
)

const (
	// A miss that waits for another's lease asks again after a pause that
	// doubles from the first of these to the second.
	firstPoll = 2 * time.Millisecond
	lastPoll  = 20 * time.Millisecond

	// A batch that waits adds this much to the pause for each key.
	pollPerKey = 20 * time.Microsecond

	// A holder renews its leases this often. Past manyLeases that would keep Redis
	// busy, so it renews them only often enough for their longer life, and other
	// nodes may take it for dead.
	renewEvery       = config.Grace / 4
	manyLeases       = 10_000
	renewEveryPerKey = 100 * time.Microsecond

	// deadAfter is the silence after which a holder is taken for dead. It lets two
	// renewals fail, and leaves time to take the lease over within BriefLeaseWait.
	deadAfter = config.BriefLeaseWait - config.BriefLeaseWait/10

	// maxLetDowns is how many leases a miss sees end without a value before it
	// loads for itself. The key is then written faster than it can be loaded. One
	// would be too few, since any single write during a load does that.
	maxLetDowns = 2
)

// A leaseWait is what a miss has seen of the loads that held its key's lease.
type leaseWait struct {
	holder   remote.Holder // the latest
	dead     bool          // it has stopped renewing, so the next fetch takes its lease
	letDowns int           // how many have ended without a value
	failed   bool          // one did so while alive, and with no write to blame
}

// saw records who holds the lease now.
func (w *leaseWait) saw(h remote.Holder) {
	if last := w.holder; last.Lease != "" && last.Lease != h.Lease {
		w.letDowns++
		w.failed = w.failed || !w.dead && last.Version == h.Version
	}
	w.holder, w.dead = h, false
}

// deadLease returns the lease to take over, if there is one.
func (w *leaseWait) deadLease() string {
	if w == nil || !w.dead {
		return ""
	}
	return w.holder.Lease
}

// mayWait reports whether a miss should wait for the holder of its key's lease,
// and then ask again. Each limit counts from the lease as well as from the read,
// so that one holder costs one wait in all, however many reads arrive.
func (r *Reader) mayWait(q *request, m *miss, a *remote.Answer) bool {
	if m.wait == nil {
		m.wait = new(leaseWait)
	}
	w, h := m.wait, a.Holder
	w.saw(h)

	waited := max(a.LeaseAge, r.State.Now()-q.read.Began)
	switch {
	case m.MustNotWait || q.read.IsRefresh() || w.letDowns >= maxLetDowns:
		return false
	case h.Marked && a.LeaseAge >= r.Config.MaxStaleness/2: // too late for its value to be stored
		return false
	case r.Config.Remote.LeaseWait > 0:
		return waited < r.Config.Remote.LeaseWait
	case h.Alike && h.Silence >= deadAfter:
		w.dead = true
		return true
	case !h.Alike || w.failed || m.HoldsUpLoader:
		// After one load that failed or could not be stored, the next is likely to do
		// the same. And a loader holds leases, for which the other node may be waiting.
		return waited < min(config.BriefLeaseWait, r.Config.Loader.Timeout)
	}
	return waited < r.Config.Loader.Timeout
}

// awaitLeases pauses, and then sends the request's misses back to Redis or, if
// the node no longer trusts it, on to the database.
func (r *Reader) awaitLeases(q *request, pause time.Duration) {
	flights := flightsOf(q.misses)
	r.State.Pause(flights)
	open := tasks.Sleep(r.Tasks.Context(), tasks.Jitter(pause+time.Duration(len(flights))*pollPerKey))
	r.State.Reroute(flights)
	for i := range q.misses {
		m := &q.misses[i]
		m.next, m.UseRedis = stepFetch, m.UseRedis && open
	}
}

// renewLeases keeps the misses' leases alive until stop is called, which may
// happen more than once. Renewals are also how other nodes know that the holder is alive.
func (r *Reader) renewLeases(misses []miss) (stop func()) {
	var leases []remote.Fill
	for i := range misses {
		if m := &misses[i]; m.lease != "" {
			leases = append(leases, remote.Fill{Key: RemoteKey(&m.Key), Lease: m.lease})
		}
	}
	if len(leases) == 0 {
		return func() {}
	}
	interval := renewEvery
	if len(leases) > manyLeases {
		interval = time.Duration(len(leases)) * renewEveryPerKey
	}
	return tasks.Repeat(interval, func() { r.Store.Renew(leases) })
}
