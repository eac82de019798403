package remote

import (
	"context"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/tiercache/tiercache/internal/refusal"
)

// Sentinel promotes a replica without telling its primary, so the replica's leaving is the
// only sign of a planned failover there. Scripts look for it in INFO: see identifyServer in
// record.lua. Where INFO is refused, each node looks for itself, with a ROLE in the same
// round trip, since no script may call that.

// roleRetry is how long a server that has refused ROLE is not asked again.
const roleRetry = time.Minute

// A replicaWatch follows the number of a primary's replicas.
type replicaWatch struct {
	mu        sync.Mutex
	wanted    bool // a heartbeat under Sentinel has found no INFO
	refusedAt time.Time
	count     int
	leftAt    time.Time // when the count last fell
}

func (w *replicaWatch) want(wanted bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.wanted = wanted
}

// question returns the command to send, or nil.
func (w *replicaWatch) question(ctx context.Context) *redis.SliceCmd {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.wanted || time.Since(w.refusedAt) < roleRetry {
		return nil
	}
	return redis.NewSliceCmd(ctx, "role")
}

// answered takes the reply to a question. That of a primary is "master", its offset and its replicas.
func (w *replicaWatch) answered(role *redis.SliceCmd) {
	w.mu.Lock()
	defer w.mu.Unlock()
	reply, err := role.Result()
	if refusal.Is(err) {
		w.refusedAt = time.Now()
	}
	if err != nil || len(reply) < 3 || reply[0] != "master" {
		return
	}
	replicas, _ := reply[2].([]any)
	if len(replicas) < w.count {
		w.leftAt = time.Now()
	}
	w.count = len(replicas)
}

// leftWithin reports whether a replica has left the primary within d.
func (w *replicaWatch) leftWithin(d time.Duration) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return time.Since(w.leftAt) < d
}
