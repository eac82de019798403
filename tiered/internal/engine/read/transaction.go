package read

import (
	"context"

	"github.com/tiercache/tiercache/internal/loads"
	"github.com/tiercache/tiercache/tiered/internal/engine/config"
	"github.com/tiercache/tiercache/tiered/internal/engine/errs"
	"github.com/tiercache/tiercache/tiered/internal/engine/loader"
	"github.com/tiercache/tiercache/tiered/internal/engine/scope"
	"github.com/tiercache/tiercache/tiered/internal/engine/state"
	"github.com/tiercache/tiercache/versioning"
)

// readInTransaction is Read for a caller whose loads may see a database
// transaction: rows that could be rolled back, or a snapshot from before other
// nodes' writes. So it neither stores what it loads nor shares a load, and it
// loads on the caller's goroutine. It takes from the cache only what the
// transaction has not written.
func (r *Reader) readInTransaction(ctx context.Context, tx scope.Transaction, keys []state.Key, t Terms, out []state.Outcome) error {
	within := scope.From(ctx)
	var unwritten []int
	for i := range keys {
		if out[i] = within.Memo().Get(r.State.LoadKey(&keys[i])); out[i].Entry != nil && !t.isReload() {
			continue
		}
		if out[i] = (state.Outcome{Err: errs.ErrNotCached}); !t.isReload() && !tx.Wrote(r.Config.Name, keys[i].Name, nil) {
			unwritten = append(unwritten, i)
		}
	}
	cached := make([]state.Outcome, len(unwritten))
	if err := r.Read(ctx, pick(keys, unwritten), Terms{Mode: t.Mode | CachedOnly | private}, cached); err != nil {
		return err
	}
	for n, i := range unwritten {
		if e := cached[n].Entry; e != nil && !tx.Wrote(r.Config.Name, e.Key.Name, e.Tags) {
			out[i] = cached[n]
		}
	}
	if t.Mode&CachedOnly != 0 {
		return nil
	}

	// Load the rest, each name once.
	cycles, first := r.State.Cycles(within.Load().Call(), keys), map[string]int{}
	var missed []int
	for i := range keys {
		if _, seen := first[keys[i].Name]; !seen && out[i].Entry == nil {
			first[keys[i].Name] = i
			if out[i].Err = cycles[keys[i].Name]; out[i].Err == nil {
				missed = append(missed, i)
			}
		}
	}
	if len(missed) > 0 {
		var group loads.Group
		defer group.End()
		within.Load().Call().WaitFor(&group)
		for n, result := range r.load(ctx, &group, pick(keys, missed), t) {
			k := &keys[missed[n]]
			out[missed[n]] = r.privateOutcome(k, result)
			within.Memo().Put(r.State.LoadKey(k), out[missed[n]])
		}
	}
	for i := range keys {
		if at, loaded := first[keys[i].Name]; loaded {
			out[i] = out[at]
		}
	}
	return nil
}

// privateOutcome wraps a loaded row in an entry that no tier holds.
func (r *Reader) privateOutcome(k *state.Key, result loader.Result) state.Outcome {
	o := state.Outcome{Err: result.Err, Source: state.SourceDatabase}
	if now := r.State.Now(); o.Err == nil {
		end := now + config.Longest
		if result.Parts.Any {
			end = r.State.Instant(result.Parts.End)
		}
		o.Entry = r.State.NewEntry(state.Contents{Key: *k, Value: result.Value, LoadedAt: now, EndsAt: end}, versioning.Stamp{CheckedAt: now}, now, now)
	}
	return o
}
