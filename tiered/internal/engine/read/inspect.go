package read

import (
	"cmp"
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
		if e, local[i].Fresh, trusted[i] = r.inspectLocal(&keys[i]); e != nil {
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
	return local, inRedis, r.inspectRedis(keys, queries, trusted, inRedis)
}

// inspectRedis fills in the copies in Redis. It leaves out those that a read
// would take for a miss: the damaged, and those that this node's options do not allow.
func (r *Reader) inspectRedis(keys []state.Key, queries []remote.Query, trusted []bool, copies []Copy) error {
	var failure error
	var tagQueries []remote.Query
	var candidates []int // places in keys
	for i, a := range r.Store.Fetch(queries, 0) {
		if failure = cmp.Or(failure, a.Err); a.Status != remote.Found {
			continue
		}
		row, err := r.Values.Decode(&keys[i], a.Envelope)
		if err != nil {
			continue
		}
		verdict := r.Values.Vet(&keys[i], &row, a.TTL)
		if verdict.TTL <= 0 {
			continue
		}
		copies[i] = Copy{
			Cached: true, Fresh: trusted[i], Value: row.Value.Value, Version: row.Version,
			Age: max(row.Life-verdict.TTL, 0), TTL: verdict.TTL,
		}
		if len(verdict.AddedTags) > 0 {
			c := candidate{row: row, added: verdict.AddedTags, at: a.At}
			tagQueries, candidates = append(tagQueries, c.query(queries[i].Key)), append(candidates, i)
		}
	}
	for n, a := range r.Store.Fetch(tagQueries, 0) {
		if failure = cmp.Or(failure, a.Err); a.Status != remote.Same {
			copies[candidates[n]] = Copy{}
		}
	}
	if failure != nil {
		return fmt.Errorf("%w: %w", errs.ErrUnavailable, failure)
	}
	return nil
}
