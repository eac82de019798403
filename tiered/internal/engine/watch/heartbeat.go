package watch

import (
	"sync"
	"time"

	"github.com/tiercache/tiercache/remote"
	"github.com/tiercache/tiercache/tiered/internal/engine/report"
	"github.com/tiercache/tiercache/tiered/internal/engine/state"
	"github.com/tiercache/tiercache/tiered/internal/engine/tasks"
	"github.com/tiercache/tiercache/versioning"
)

// probeEvery is the longest time between heartbeats while Redis is down, so
// that every node replays well within the wait after an outage.
const probeEvery = 250 * time.Millisecond

// heartbeats sends heartbeats until Close, and signals when the first have come back.
func (w *Watcher) heartbeats(first tasks.Signal) {
	opening := w.beatAll()
	w.Tasks.Go(func() {
		opening.Wait()
		first.Send()
	})
	interval := versioning.BeatInterval(w.Config.MaxStaleness)
	tick := min(interval, probeEvery)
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
	w.send(beats)
	gaps, disagreement := w.State.HeartbeatsReturned(beats, sentAt)

	for _, news := range gaps {
		w.react(news)
	}
	w.Report.SetFault(report.FaultPartitions, disagreement)
	if w.State.Deferred() == 0 && w.State.PartitionsDown() == 0 {
		w.Report.SetFault(report.FaultRedis, nil)
	}
	// Each of these looks for itself whether the answers left it work to do.
	w.Wake.Replay.Send()
	w.Wake.Filter.Send()
}

// send fills in the heartbeats' answers.
func (w *Watcher) send(beats []state.Heartbeat) {
	sent := make([]remote.Beat, len(beats))
	for i, b := range beats {
		sent[i] = remote.Beat{Partition: b.Partition, Cleared: b.ClearedCounts}
	}
	w.Store.Beat(sent)
	w.Report.Counts.Heartbeats.Add(uint64(len(beats)))
	for i, b := range sent {
		beats[i] = state.Heartbeat{
			Partition: b.Partition, Failed: b.Err != nil, At: b.At, NewServer: b.Settling, LostOwnWrite: b.Orphaned,
			OtherCount: b.Rival, PastCounts: b.Departed, FilterTTL: b.FilterTTL,
		}
	}
}
