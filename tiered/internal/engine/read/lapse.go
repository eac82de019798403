package read

import (
	"runtime"
	"time"

	"github.com/tiercache/tiercache/tiered/internal/engine/errs"
	"github.com/tiercache/tiercache/tiered/internal/engine/state"
	"github.com/tiercache/tiercache/versioning"
)

// lapseSlices is how many parts the wait for a heartbeat is slept in. As with a
// Redis call's budget, each counts the same however late it ends, so that time
// without a CPU is left out.
const lapseSlices = 5

// begin gives each key a fresh entry, another read's flight or a flight of its own.
// If the node's trust in Redis has merely lapsed, it first waits for a heartbeat.
func (r *Reader) begin(q *request, keys []state.Key, out []state.Outcome) error {
	q.read.MayWait = true
	lapse := r.State.BeginRead(q.read, keys, out)
	if lapse.Heartbeat == nil {
		return nil
	}
	slice := min(r.Config.Remote.ReadBudget, versioning.BeatInterval(r.Config.MaxStaleness), maxHold) / lapseSlices
	if r.Config.InOutage != nil { // a supervised Redis is sure to answer
		slice = r.Config.Remote.ReadBudget / lapseSlices
	}
	timer := time.NewTimer(slice)
	defer timer.Stop()
	for left := lapseSlices; lapse.Heartbeat != nil; lapse = r.State.BeginRead(q.read, keys, out) {
		if left == 0 {
			r.State.LapseOutlasted(lapse)
			q.read.MayWait = false
			continue
		}
		if lapse.Overdue {
			r.Wake.Heartbeat.Send()
		}
		select {
		case <-lapse.Heartbeat:
		case <-timer.C:
			runtime.Gosched()
			left--
			timer.Reset(slice)
		case <-q.ctx.Done():
			return q.ctx.Err()
		case <-r.Tasks.Context().Done():
			return errs.ErrClosed
		}
	}
	return nil
}
