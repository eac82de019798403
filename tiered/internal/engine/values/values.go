// Package values makes rows from the database, and envelopes from Redis, ready
// for the cache. It runs the user's codec and the functions in Options.Values,
// and decides how long each value lives.
package values

import (
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/tiercache/tiercache/internal/loads"
	"github.com/tiercache/tiercache/remote"
	"github.com/tiercache/tiercache/tiered/internal/engine/config"
	"github.com/tiercache/tiercache/tiered/internal/engine/errs"
	"github.com/tiercache/tiercache/tiered/internal/engine/report"
	"github.com/tiercache/tiercache/tiered/internal/engine/state"
	"github.com/tiercache/tiercache/tiered/internal/engine/tasks"
)

// A Preparer prepares the values of one cache. It is safe for concurrent use.
type Preparer struct {
	cfg    *config.Config
	state  *state.State
	report *report.Reporter
	format *remote.Format[state.Value]

	localTTL, remoteTTL atomic.Int64 // Durations, which SetTTL changes
	origins             atomic.Pointer[origins]
}

// NewPreparer returns a cache's preparer.
func NewPreparer(cfg *config.Config, s *state.State, r *report.Reporter) *Preparer {
	p := &Preparer{cfg: cfg, state: s, report: r, format: remote.NewFormat(codecFor(cfg), cfg.Values.CompressAbove)}
	p.SetTTL(cfg.LocalTTL, cfg.RemoteTTL)
	return p
}

// A Row is a value or a missing row, with its tags and its size. Its Life is
// not positive if it is not to be cached.
type Row struct {
	remote.Value[state.Value]
	// Hot means that Values.HotTTL applies to it.
	Hot bool
	// Encoded is what Redis is to store, or nil if the row cannot go there.
	Encoded []byte

	envelope string // that it was decoded from, if it was
}

// RemoteTTL returns how long Redis is to keep the row, which is zero for not at all.
func (r *Row) RemoteTTL() time.Duration {
	if r.Encoded == nil {
		return 0
	}
	return r.Life
}

// Loaded prepares what the loader returned, where nil is a missing row. If a
// user's function fails on it, the row is reported and is still good to return
// to the caller. Inherited are the tags of a value in Redis that it replaces.
func (p *Preparer) Loaded(k *state.Key, v state.Value, hot, forRedis bool, inherited ...string) Row {
	r := Row{Value: remote.Value[state.Value]{Value: v, NotFound: v == nil}, Hot: hot}
	err := loads.Guard("tiered: the codec or a function in Values", func() (err error) {
		life := tasks.Jitter(p.lifetime(k, v, hot))
		if life <= 0 {
			return nil
		}
		if r.Tags, err = p.tagsOf(k, v); err != nil {
			return err
		}
		if forRedis {
			r.Tags, r.Origin = withInherited(r.Tags, inherited), p.originOf(k, v, life)
		}
		byBytes := p.cfg.MaxBytes > 0
		if forRedis || p.cfg.Redis == nil && p.cfg.OffHeapBytes > 0 || byBytes && p.cfg.Values.Size == nil {
			r.Encoded, r.Bytes, err = p.format.Seal(k.Name, r.Value)
		}
		p.weigh(k, &r)
		// A value that cannot be encoded can still be kept locally, if its weight is known.
		if err == nil || !byBytes || r.Bytes > 0 {
			r.Life = life
		}
		return err
	})
	if err != nil {
		r.Encoded = nil
		p.report.Uncacheable(k.Name, err)
	}
	return r
}

// Written prepares a value that its writer still holds.
func (p *Preparer) Written(k *state.Key, v state.Value) Row {
	if clone := p.cfg.Values.Clone; clone != nil {
		if err := loads.Guard("tiered: Values.Clone", func() error { v = clone(v); return nil }); err != nil {
			p.report.Uncacheable(k.Name, err)
			return Row{}
		}
	}
	return p.Loaded(k, v, p.state.TakesHotTTL(k), p.cfg.Redis != nil)
}

// Decode opens an envelope from Redis, and weighs its value.
func (p *Preparer) Decode(k *state.Key, envelope string) (r Row, err error) {
	err = loads.Guard("tiered: the codec or Values.Size", func() (err error) {
		if r.Value, err = p.format.Open(k.Name, envelope); err == nil {
			r.envelope = envelope
			p.weigh(k, &r)
		}
		return err
	})
	return r, err
}

func (p *Preparer) tagsOf(k *state.Key, v state.Value) ([]string, error) {
	if p.cfg.Values.Tags == nil || v == nil {
		return nil, nil
	}
	tags := slices.Clone(p.cfg.Values.Tags(*k, v))
	if len(tags) > errs.MaxTags {
		return nil, fmt.Errorf("%w: %d tags, and the limit is %d", errs.ErrTooLarge, len(tags), errs.MaxTags)
	}
	for _, tag := range tags {
		if err := errs.CheckLength("tag", tag); err != nil {
			return nil, err
		}
	}
	return tags, nil
}

// maxWeight fits an int on every platform, with room for the overhead.
const maxWeight = 1<<31 - 1<<20

// weigh replaces a row's encoded length with the user's figure, if there is one.
func (p *Preparer) weigh(k *state.Key, r *Row) {
	if size := p.cfg.Values.Size; size != nil && !r.NotFound {
		r.Bytes = int(min(max(size(*k, r.Value.Value), 0), maxWeight))
	}
}
