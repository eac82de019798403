package read

import (
	"errors"
	"fmt"
	"time"

	"github.com/tiercache/tiercache/internal/refusal"
)

var errKeepsWaiting = errors.New("heartbeats keep coming more than MaxStaleness apart, and the node waits for the others after each; " +
	"the nodes are short of CPU, or Redis is slow")

// explainBypass is told when a read could not use Redis, with the error of its call
// if it made one. It reports the reasons that heartbeats do not show. An outage, a
// refusal and the wait after a failover have reports of their own.
func (r *Reader) explainBypass(partition int, err error) {
	switch {
	case !r.Store.Answering(partition) || refusal.Is(err):
	case !r.Store.Readable(partition):
		r.Report.Bypassed(fmt.Errorf("heartbeats are answered, but reads fail or take longer than Remote.ReadBudget (%v)", r.Config.Remote.ReadBudget))
	case err != nil:
		r.Report.Bypassed(err)
	case r.State.KeepsWaiting(partition):
		r.Report.Bypassed(errKeepsWaiting)
	default:
		if age := r.State.HeartbeatAge(partition); age > 0 {
			r.Report.Bypassed(fmt.Errorf("the last heartbeat is %v old, which is more than MaxStaleness; the process is short of CPU, or Redis is slow",
				age.Round(time.Millisecond)))
		}
	}
}
