package watch

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/tiercache/tiercache/tiered/internal/engine/report"
	"github.com/tiercache/tiercache/tiered/internal/engine/state"
	"github.com/tiercache/tiercache/versioning"
)

// A Feed is a cache's side of a follower of a database's log. It is safe for concurrent use.
type Feed struct {
	w     *Watcher
	name  string
	began versioning.Instant

	// Guarded by w.feeds.mu.
	watermark versioning.Instant // every commit before it has been invalidated
	claims    []byte             // those of the node that did so
	trouble   string
	closed    bool
}

// feeds is a cache's feeds, one for each follower's name. A closed one stays, and so
// holds the watermark back, since its database may still change.
type feeds struct {
	mu      sync.Mutex
	all     []*Feed
	carried versioning.Instant // the watermark of the last heartbeat
}

// OpenFeed returns a feed with no watermark yet, or nil if one of that name is open.
func (w *Watcher) OpenFeed(name string) *Feed {
	w.feeds.mu.Lock()
	defer w.feeds.mu.Unlock()
	if slices.ContainsFunc(w.feeds.all, func(f *Feed) bool { return f.name == name && !f.closed }) {
		return nil
	}
	f := &Feed{w: w, name: name, began: w.State.Now(), watermark: versioning.Never}
	w.feeds.all = append(slices.DeleteFunc(w.feeds.all, func(f *Feed) bool { return f.name == name }), f)
	return f
}

// Close lets another feed of the same name replace this one.
func (f *Feed) Close() {
	f.w.feeds.mu.Lock()
	defer f.w.feeds.mu.Unlock()
	f.closed, f.trouble = true, "it is closed on this node"
}

// Advance records that every commit before a time of this process's has been invalidated
// by a node with the given claims. The next heartbeat finds out if Redis still has those writes.
func (f *Feed) Advance(watermark time.Time, claims []byte) {
	w, at := f.w, f.w.State.Instant(watermark)
	w.feeds.mu.Lock()
	if at > f.watermark {
		f.watermark, f.claims = at, claims
	}
	// A heartbeat is brought forward if the last one's watermark is running out.
	now, bound := w.State.Now(), w.Config.MaxStaleness
	urgent := w.Config.Consistency.FromCommit && now-w.feeds.carried > bound/2 &&
		!slices.ContainsFunc(w.feeds.all, func(f *Feed) bool { return f.watermark <= max(w.feeds.carried, now-bound) })
	w.feeds.mu.Unlock()
	if urgent {
		w.Wake.Heartbeat.Send()
	}
}

// Report sets what is wrong with the following, for Health. Empty means nothing.
func (f *Feed) Report(trouble string) {
	f.w.feeds.mu.Lock()
	f.trouble = trouble
	f.w.feeds.mu.Unlock()
	f.w.reviewFeeds()
}

// Claims returns what another node needs in order to rely on this node's writes so far.
// It fails while any of them has yet to reach Redis.
func (f *Feed) Claims() (claims []byte, ok bool) {
	epochs, ok := f.w.State.Delivered()
	if !ok || f.w.Tasks.Stopped() { // a closed cache refuses writes
		return nil, false
	}
	return f.w.Store.ExportClaims(epochs)
}

// Inherit makes this node answer for the writes of the node whose Claims these were.
// If it cannot, some of those writes may have been lost unnoticed.
func (f *Feed) Inherit(claims []byte) bool {
	all := make([]int, f.w.State.Partitions())
	for i := range all {
		all[i] = i
	}
	return !slices.Contains(f.w.Store.AdoptClaims(claims, all, true), 0)
}

// carryWatermark is called just before heartbeats are sent, and has them present the followers'
// claims. It returns the function that gives each answered heartbeat its watermark.
func (w *Watcher) carryWatermark(beats []state.Heartbeat) (stamp func()) {
	if !w.Config.Consistency.FromCommit {
		return func() {}
	}
	watermark, claims := w.takeWatermark()
	partitions := make([]int, len(beats))
	for i, b := range beats {
		partitions[i] = b.Partition
	}
	epochs := make([][]uint64, len(claims))
	for i, c := range claims {
		epochs[i] = w.Store.AdoptClaims(c, partitions, false)
	}
	return func() {
		for i := range beats {
			// Redis ignores claims on an epoch that has ended, though the follower
			// may have gone on writing to it, on a primary that was deposed.
			b := &beats[i]
			if b.Watermark = watermark; slices.ContainsFunc(epochs, func(of []uint64) bool { return of[i] != b.At.Epoch }) {
				b.Watermark = versioning.Never
			}
		}
	}
}

// takeWatermark returns the oldest feed's watermark and each feed's claims, or Never if
// there is none that is young enough to be of use.
func (w *Watcher) takeWatermark() (watermark versioning.Instant, claims [][]byte) {
	w.feeds.mu.Lock()
	defer w.feeds.mu.Unlock()
	now := w.State.Now()
	watermark = now
	for _, f := range w.feeds.all {
		watermark, claims = min(watermark, f.watermark), append(claims, f.claims)
	}
	if claims == nil || !versioning.Fresh(watermark, now, w.Config.MaxStaleness) {
		watermark, claims = versioning.Never, nil
	}
	w.feeds.carried = watermark
	return watermark, claims
}

// FollowLag returns the age of the oldest feed's watermark, and whether the cache has or
// needs a feed. With no watermark yet, that is how long it has been waited for.
func (w *Watcher) FollowLag() (lag time.Duration, followed bool) {
	w.feeds.mu.Lock()
	defer w.feeds.mu.Unlock()
	if w.unfedLocked() {
		return w.State.Now(), true
	}
	for _, f := range w.feeds.all {
		lag = max(lag, f.lagLocked())
	}
	return lag, len(w.feeds.all) > 0
}

func (w *Watcher) unfedLocked() bool { return w.Config.Consistency.FromCommit && len(w.feeds.all) == 0 }

func (f *Feed) lagLocked() time.Duration { return f.w.State.Now() - max(f.watermark, f.began) }

// startGrace is how long a program has to start its follower before the lack of one is a fault.
const startGrace = 2 * time.Second

var errUnfed = errors.New("Consistency.FromCommit is set, but no follower on this node has a rule for the cache, " +
	"so it reads from the database; give it one in follow.Start")

// reviewFeeds begins or ends FaultFollower.
func (w *Watcher) reviewFeeds() { w.Report.SetFault(report.FaultFollower, w.feedFault()) }

func (w *Watcher) feedFault() error {
	w.feeds.mu.Lock()
	defer w.feeds.mu.Unlock()
	if w.unfedLocked() && w.State.Now() > startGrace {
		return errUnfed
	}
	for _, f := range w.feeds.all {
		lag := f.lagLocked().Round(time.Millisecond)
		switch behind := lag > max(w.Config.MaxStaleness, time.Second); {
		case behind && f.trouble != "":
			return fmt.Errorf("%s is %v behind: %s", f.name, lag, f.trouble)
		case behind:
			return fmt.Errorf("%s is %v behind", f.name, lag)
		case f.trouble != "":
			return fmt.Errorf("%s: %s", f.name, f.trouble)
		}
	}
	return nil
}
