package read

import (
	"fmt"
	"time"

	"github.com/tiercache/tiercache/remote"
	"github.com/tiercache/tiercache/tiered/internal/engine/errs"
	"github.com/tiercache/tiercache/tiered/internal/engine/state"
)

// A Copy is a tiered.Copy: what one tier holds for a key.
type Copy struct {
	Cached, Fresh bool
	Value         state.Value
	Version       uint64
	Age, TTL      time.Duration
}

// Inspect returns what this node and Redis hold for keys. It loads nothing and
// changes nothing. With an error, the copies in Redis are incomplete.
func (r *Reader) Inspect(keys []state.Key) (local, inRedis []Copy, err error) {
	local, inRedis = make([]Copy, len(keys)), make([]Copy, len(keys))
	trusted, queries := make([]bool, len(keys)), make([]remote.Query, len(keys))
	for i := range keys {
		var e *state.Entry
		if e, local[i].Fresh, trusted[i] = r.State.Inspect(&keys[i]); e != nil {
			local[i] = Copy{
				Cached: true, Fresh: local[i].Fresh, Value: e.Value, Version: e.Version,
				Age: r.State.Age(e), TTL: max(e.ExpiresAt-r.State.Now(), 1),
			}
		}
		queries[i].Key = RemoteKey(&keys[i])
	}
	if r.Store == nil {
		return local, inRedis, nil
	}
	for i, a := range r.Store.Fetch(queries, 0) {
		if a.Err != nil && err == nil {
			err = fmt.Errorf("%w: %w", errs.Unavailable, a.Err)
		}
		if a.Status != remote.Found {
			continue
		}
		if row, err := r.Values.Decode(&keys[i], a.Envelope); err == nil { // a read would take damage for a miss
			inRedis[i] = Copy{
				Cached: true, Fresh: trusted[i], Value: row.Value.Value, Version: row.Version,
				Age: max(row.Life-a.TTL, 0), TTL: a.TTL,
			}
		}
	}
	return local, inRedis, err
}
