package upkeep

import (
	"bytes"
	"context"
	"math/rand/v2"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/tiercache/tiercache/internal/loads"
	"github.com/tiercache/tiercache/internal/lossless"
	"github.com/tiercache/tiercache/tiered/internal/engine/config"
	"github.com/tiercache/tiercache/tiered/internal/engine/loader"
	"github.com/tiercache/tiercache/tiered/internal/engine/read"
	"github.com/tiercache/tiercache/tiered/internal/engine/report"
	"github.com/tiercache/tiercache/tiered/internal/engine/scope"
	"github.com/tiercache/tiercache/tiered/internal/engine/state"
	"github.com/tiercache/tiercache/tiered/internal/engine/tasks"
)

// maxAudits bounds the audits under way. A hit that finds no room is not audited.
const maxAudits = 16

// An Auditor compares a share of one cache's hits with the database.
type Auditor struct {
	Config *config.Config
	Reader *read.Reader
	Loader *loader.Loader
	Report *report.Reporter
	Tasks  *tasks.Group

	running atomic.Int32 // len(keys), for hits to read without the lock
	mu      sync.Mutex
	keys    []string // those being audited
}

// Sample is told of each hit, and audits some in the background. It leaves alone
// the hits of loaders and transactions, whose contexts it could not load with.
func (a *Auditor) Sample(ctx context.Context, e *state.Entry) {
	if rand.Float64() >= a.Config.Consistency.AuditRate || a.running.Load() >= maxAudits || !scope.From(ctx).Ordinary() {
		return
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if len(a.keys) >= maxAudits || slices.Contains(a.keys, e.Key.Name) || !a.Tasks.Begin() {
		return
	}
	a.keys = append(a.keys, e.Key.Name)
	a.running.Add(1)
	go func() {
		defer a.end(e.Key.Name)
		a.audit(context.WithoutCancel(ctx), e)
	}()
}

func (a *Auditor) end(name string) {
	defer a.Tasks.End()
	a.mu.Lock()
	defer a.mu.Unlock()
	a.keys = slices.DeleteFunc(a.keys, func(other string) bool { return other == name })
	a.running.Add(-1)
}

// audit reports an entry that differs from the database, if it still differs
// and is still served by the time that a reported write would have replaced it.
func (a *Auditor) audit(ctx context.Context, e *state.Entry) {
	a.Report.Counts.Audits.Add(1)
	if !a.differs(ctx, e) {
		return
	}
	// A write may be reported a moment after its commit, so allow the bound twice.
	if !tasks.Sleep(a.Tasks.Context(), 2*a.Config.MaxStaleness+a.Config.Consistency.ReplicaLag) || !a.differs(ctx, e) {
		return
	}
	var out [1]state.Outcome
	if a.Reader.Read(ctx, []state.Key{e.Key}, read.Terms{Mode: read.CachedOnly}, out[:]) != nil {
		return
	}
	if served := out[0].Entry; served != nil && served.Version == e.Version && a.equal(e.Value, served.Value) {
		a.Report.AuditMismatch(e.Key.Name)
	}
}

func (a *Auditor) differs(ctx context.Context, e *state.Entry) bool {
	var group loads.Group
	defer group.End()
	row := a.Loader.Load(ctx, &group, []state.Key{e.Key}, a.Config.Load)[0]
	return row.Err == nil && !a.equal(e.Value, row.Value)
}

// equal compares a cached value with a loaded one. The cached one may have been
// through the codec, which can drop what does not matter, such as a time's
// location, so the loaded one gets the same chance. What cannot be compared is
// not held against the cache.
func (a *Auditor) equal(cached, loaded state.Value) bool {
	if cached == nil || loaded == nil {
		return cached == loaded
	}
	if judge, ok := a.Config.Values.TypedCodec.(lossless.Judge); ok {
		differs := false
		_ = loads.Guard("tiered: the codec", func() error {
			differs = judge.Difference(loaded.Reflect(), cached.Reflect()) != ""
			return nil
		})
		return !differs
	}
	same := deepEqual(cached, loaded)
	if same || !a.Config.Decodes() {
		return same
	}
	codec := a.Config.Values.Codec
	err := loads.Guard("tiered: the codec", func() error {
		cachedBytes, err := codec.Marshal(cached)
		if err != nil {
			return err
		}
		loadedBytes, err := codec.Marshal(loaded)
		if err != nil {
			return err
		}
		same = bytes.Equal(cachedBytes, loadedBytes)
		decoded, err := codec.Unmarshal(loadedBytes)
		same = same || deepEqual(cached, decoded)
		return err
	})
	return same || err != nil
}

func deepEqual(a, b state.Value) bool {
	return reflect.DeepEqual(a.Reflect().Interface(), b.Reflect().Interface())
}
