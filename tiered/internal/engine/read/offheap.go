package read

import (
	"context"
	"math/rand/v2"

	"github.com/tiercache/tiercache/tiered/internal/engine/scope"
	"github.com/tiercache/tiercache/tiered/internal/engine/state"
)

// One in promoteOdds off-heap hits enters the object tier. That takes the state's
// lock and an eviction, which would be wasted on a key that is seldom read. One
// that is often read gets there soon enough.
const promoteOdds = 8

// offHeapHit returns a key's entry if the off-heap tier can answer a read at once.
func (r *Reader) offHeapHit(ctx context.Context, k *state.Key, t Terms) *state.Entry {
	if !r.State.HasOffHeap() || r.Checks(t.Mode) || t.isReload() || !scope.From(ctx).Ordinary() {
		return nil
	}
	var p state.Packed
	if _, hit := r.State.FindPacked(k, &p); !hit {
		return nil
	}
	e := r.Values.Unpack(k, &p)
	if e == nil {
		return nil
	}
	if r.Report.Counts.OffHeapReads.Add(1); rand.N(promoteOdds) == 0 {
		r.State.Promote(e)
	}
	return e
}

// unpack returns, in each key's place, its entry from the off-heap tier or nil.
// BeginRead then treats those like any in the object tier.
func (r *Reader) unpack(keys []state.Key) (entries []*state.Entry) {
	if !r.State.HasOffHeap() {
		return nil
	}
	var p state.Packed
	for i := range keys {
		if found, _ := r.State.FindPacked(&keys[i], &p); !found {
			continue
		}
		if entries == nil {
			entries = make([]*state.Entry, len(keys))
		}
		if entries[i] = r.Values.Unpack(&keys[i], &p); entries[i] != nil {
			r.Report.Counts.OffHeapReads.Add(1)
		}
	}
	return entries
}

// staleOnError is State.StaleOnError for both of the node's tiers. The object that
// the read began with may have been evicted while the load was failing.
func (r *Reader) staleOnError(k *state.Key) *state.Entry {
	if r.Config.Loader.StaleOnError > 0 {
		for _, e := range r.unpack([]state.Key{*k}) {
			r.State.Promote(e)
		}
	}
	return r.State.StaleOnError(k)
}

// inspectLocal is State.Inspect for both of the node's tiers.
func (r *Reader) inspectLocal(k *state.Key) (e *state.Entry, fresh, trusted bool) {
	if e, fresh, trusted = r.State.Inspect(k); e != nil {
		return e, fresh, trusted
	}
	var p state.Packed
	if found, fresh := r.State.InspectPacked(k, &p); found {
		e = r.Values.Unpack(k, &p)
		return e, fresh && e != nil, trusted
	}
	return nil, false, trusted
}
