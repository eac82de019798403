package watch

import (
	"slices"
	"sync"
	"time"

	"github.com/tiercache/tiercache/remote"
	"github.com/tiercache/tiercache/tiered/internal/engine/report"
	"github.com/tiercache/tiercache/tiered/internal/engine/state"
	"github.com/tiercache/tiercache/tiered/internal/engine/tasks"
	"github.com/tiercache/tiercache/versioning"
)

// retryEvery is the longest time between heartbeats while Redis is down, so
// that every node replays well within the wait after an outage.
const retryEvery = 250 * time.Millisecond

// heartbeats sends heartbeats until Close, and signals when the first have come back.
func (w *Watcher) heartbeats(first tasks.Signal) {
	opening := w.beatAll()
	w.Tasks.Go(func() {
		opening.Wait()
		first.Send()
	})
	interval := versioning.BeatInterval(w.Config.MaxStaleness)
	tick := min(interval, retryEvery)
	ticksPerBeat := int64(interval / tick)
	for {
		select {
		case <-w.Tasks.Context().Done():
			return
		case <-w.Wake.Heartbeat:
		case <-time.After(tick - time.Since(w.Clock)%tick):
			if int64(time.Since(w.Clock)/tick)%ticksPerBeat != 0 && w.Report.Cause(report.FaultRedis) == nil {
				continue
			}
		}
		w.beatAll()
	}
}

// beatAll starts a heartbeat for each partition that has none under way. Each
// server gets a goroutine, so that a silent one does not delay the others.
func (w *Watcher) beatAll() *sync.WaitGroup {
	var started sync.WaitGroup
	for _, partitions := range w.Store.Servers() {
		if beats := w.State.BeginHeartbeats(partitions); len(beats) > 0 {
			started.Add(1)
			w.Tasks.Go(func() {
				defer started.Done()
				w.beat(beats)
			})
		}
	}
	return &started
}

// beat sends heartbeats to one server, and acts on their answers.
func (w *Watcher) beat(beats []state.Heartbeat) {
	sentAt := w.State.Now()
	stampWatermark := w.carryWatermark(beats)
	sent := w.send(beats)
	stampWatermark()
	gaps, disagreement := w.State.HeartbeatsReturned(beats, sentAt)

	for _, news := range gaps {
		w.react(news)
	}
	w.Report.SetFault(report.FaultPartitions, disagreement)
	w.Report.ReviewBypasses()
	w.reviewFeeds()
	if w.State.Deferred() == 0 && w.State.PartitionsDown() == 0 {
		w.Report.SetFault(report.FaultRedis, nil)
	}
	if sent[0].Err == nil && w.Report.Subscribed.Load() {
		w.Silent.Store(false)
	}
	// Each of these looks for itself whether the answers left it work to do.
	w.Wake.Replay.Send()
	w.Wake.Filter.Send()
	w.hurry(sent[0].Err == nil && w.State.AwaitsReports())
	w.checkFitness(sent)
}

// hurried is the state of Watcher.hurry.
type hurried struct {
	mu    sync.Mutex
	since time.Time // zero unless the node is waiting
	timer *time.Timer
}

// hurry brings the next heartbeat forward while the node waits for others to report
// after an outage. It does so less and less, since one of them may have died.
func (w *Watcher) hurry(waiting bool) {
	h := &w.hurried
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.timer != nil {
		h.timer.Stop()
	}
	if !waiting {
		h.since = time.Time{}
		return
	}
	if h.since.IsZero() {
		h.since = time.Now()
	}
	const soonest = 25 * time.Millisecond
	h.timer = time.AfterFunc(max(soonest, time.Since(h.since)/2), w.Wake.Heartbeat.Send)
}

// send fills in the heartbeats' answers, and returns them as the store gave them.
func (w *Watcher) send(beats []state.Heartbeat) []remote.Beat {
	cleanAt, unsent := time.Now(), w.Unsent()
	if slices.ContainsFunc(beats, func(b state.Heartbeat) bool { return unsent[b.Partition] }) {
		cleanAt = time.Time{}
	}
	sent := make([]remote.Beat, len(beats))
	for i, b := range beats {
		sent[i] = remote.Beat{Partition: b.Partition, Cleared: b.ClearedCounts, CleanAt: cleanAt}
	}
	inOutage := w.Config.InOutage
	nothingDeferred := inOutage != nil && !inOutage()
	w.Store.Beat(sent)
	w.Report.Counts.Heartbeats.Add(uint64(len(beats)))
	for i, b := range sent {
		if inOutage != nil { // a supervisor knows of every node, and has no need of their reports
			b.Roster = versioning.Roster{Complete: nothingDeferred}
		}
		beats[i] = state.Heartbeat{
			Partition: b.Partition, Failed: b.Err != nil, At: b.At, NewServer: b.Settling, LostOwnWrite: b.Orphaned,
			OtherCount: b.Rival, PastCounts: b.Departed, FilterTTL: b.FilterTTL, Roster: b.Roster,
		}
	}
	return sent
}
