// Package watch keeps a node's view of Redis up to date. It applies the messages
// that announce writes, and sends the heartbeats that find the lost ones.
package watch

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/tiercache/tiercache/internal/refusal"
	"github.com/tiercache/tiercache/invalidation"
	"github.com/tiercache/tiercache/remote"
	"github.com/tiercache/tiercache/tiered/internal/engine/config"
	"github.com/tiercache/tiercache/tiered/internal/engine/report"
	"github.com/tiercache/tiercache/tiered/internal/engine/state"
	"github.com/tiercache/tiercache/tiered/internal/engine/tasks"
	"github.com/tiercache/tiercache/versioning"
)

// A Watcher watches for one cache.
type Watcher struct {
	Config     *config.Config
	State      *state.State
	Store      *remote.Store
	Subscriber *invalidation.Subscriber
	Report     *report.Reporter
	Tasks      *tasks.Group
	Wake       tasks.Wakeups

	// Clock is the time that heartbeats count from. The caches on one client
	// share it, so that their heartbeats leave together.
	Clock time.Time
	// Silent says that Redis left another cache on the client waiting at its start,
	// and has not answered since. The caches share it.
	Silent *atomic.Bool
	// Unsent returns the partitions for which the node has writes or marks that Redis lacks.
	Unsent func() map[int]bool

	hurried hurried
	fitness fitness
	feeds   feeds
	// otherEpoch is the latest epoch that was heard in a message and not known.
	otherEpoch atomic.Uint64
	hearing    atomic.Int32 // calls of onMessage under way
}

// FirstContact is how long Start waits for Redis.
const FirstContact = 500 * time.Millisecond

// Start begins to listen and to send heartbeats, and waits briefly for the
// outcome of both. The heartbeats end with the cache's tasks, and the listening
// when unlisten is called.
func (w *Watcher) Start() (unlisten func()) {
	subscribed, beaten := tasks.NewSignal(), tasks.NewSignal()
	unlisten = w.Subscriber.Listen(invalidation.Listener{
		Cache: w.Config.Name, Message: w.onMessage, HashTags: w.Store.HashTags(), Way: w.onWay,
		State: func(err error) {
			w.onSubscription(err)
			subscribed.Send()
		},
	})
	w.Tasks.Go(func() { w.heartbeats(beaten) })

	if w.Silent.Load() {
		return unlisten
	}
	wait := FirstContact
	if w.Config.InOutage != nil { // a supervised Redis is sure to answer, or to refuse
		wait = max(wait, w.Config.Remote.WriteBudget)
	}
	timeout := time.NewTimer(wait)
	defer timeout.Stop()
	for _, outcome := range []tasks.Signal{subscribed, beaten} {
		select {
		case <-outcome:
		case <-timeout.C:
			w.Silent.Store(true)
			return unlisten
		}
	}
	return unlisten
}

// onMessage applies a write from any node. Garbage is not counted as heard, so
// if it hides a write, the next heartbeat finds a gap.
func (w *Watcher) onMessage(m invalidation.Message, err error) {
	w.hearing.Add(1)
	defer w.hearing.Add(-1)
	if err != nil {
		w.Report.BadMessage(err)
		return
	}
	partition, ok := w.Store.PartitionAt(m.Slot)
	if !ok {
		return // it is from a node with another partition count, which heartbeats deal with
	}
	if epoch := w.Store.Heard(partition, &m); epoch != 0 && epoch != m.At.Epoch && m.At.Epoch != w.State.Epoch(partition) {
		// It is from another database of the server, or else a new epoch has begun.
		if m.At.Epoch > max(epoch, w.otherEpoch.Load()) {
			w.otherEpoch.Store(m.At.Epoch)
			w.Wake.Heartbeat.Send()
		}
		return
	}
	w.react(w.State.Heard(versioning.Write{Partition: partition, Op: m.Op, Name: m.Name}, m.At))
	w.Report.Heard(m, max(time.Since(m.Published), 0))
}

// Hearing reports whether a message is being applied, or reported to observers.
func (w *Watcher) Hearing() bool { return w.hearing.Load() > 0 }

// react does what a change in a partition's view calls for.
func (w *Watcher) react(news versioning.News) {
	if news.NewEpoch {
		w.Report.NewEpoch()
	}
	if news.Gap {
		w.Report.Gap()
		w.Wake.Sweep.Send()
	}
	if news.Deaf {
		w.Subscriber.Restart(w.Config.Name)
	}
}

// onWay asks writers, with a heartbeat, to publish in the way that this node has subscribed.
func (w *Watcher) onWay(way invalidation.Way) {
	w.Store.ListensBy(way)
	if way != invalidation.ByPattern { // which needs no hurry, since writers start with it
		w.Wake.Heartbeat.Send()
	}
}

func (w *Watcher) onSubscription(err error) {
	if err == nil {
		w.Report.Counts.Subscriptions.Add(1)
	}
	if w.Report.Subscribed.Swap(err == nil) && err != nil {
		w.State.ConnectionLost()
	}
	w.Report.SetFault(report.FaultSubscription, err)
}

var errPublishRefused = errors.New("the server is unsuitable for messages: it refuses PUBLISH on the cache's channels")

// OnPublish is told after each write whether Redis refused to publish it.
func (w *Watcher) OnPublish(refused bool) {
	if refused {
		w.Report.Counts.PublishErrors.Add(1)
		w.Report.SetFault(report.FaultPublish, errPublishRefused)
	} else {
		w.Report.SetFault(report.FaultPublish, nil)
	}
}

// OnRedisCall is told of each round trip.
func (w *Watcher) OnRedisCall(op string, took time.Duration, err error) {
	w.Report.RedisCall(op, took, err)
	if err != nil && w.allDown() {
		w.fitness.lastRefusal.Store(nil)
	}
	if err != nil && !refusal.IsRule(err) && w.State.PartitionsDown() > 0 {
		w.Report.SetFault(report.FaultRedis, err)
	}
}
