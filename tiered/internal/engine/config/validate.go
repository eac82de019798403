package config

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"reflect"
	"regexp"
	"time"

	"github.com/tiercache/tiercache/remote"
	"github.com/tiercache/tiercache/tiered/internal/engine/errs"
	"github.com/tiercache/tiercache/tiered/internal/engine/state"
)

const minStaleness = 10 * time.Millisecond

var validName = regexp.MustCompile(`^[A-Za-z0-9._-]{1,128}$`)

// problems collects what is wrong with options, each under its field's name.
type problems []error

func (p *problems) addIf(bad bool, field, format string, args ...any) {
	if bad {
		*p = append(*p, errs.Option(field, fmt.Errorf(format, args...)))
	}
}

// setting checks that a number is not negative, and gives it its default.
func setting[T int | int64 | float64](p *problems, field string, v *T, fallback T) {
	f := float64(*v)
	p.addIf(f < 0 || math.IsNaN(f) || math.IsInf(f, 0), field, "must be zero or a positive number, not %v", *v)
	*v = cmp.Or(*v, fallback)
}

func (p *problems) duration(field string, d *time.Duration, fallback time.Duration) {
	p.addIf(*d < 0, field, "must not be negative, but is %v", *d)
	*d = min(cmp.Or(*d, fallback), Longest)
}

// Validate returns an error that names each bad option, and fills in the
// defaults that do not depend on the Redis client.
func (o *Config) Validate() error {
	var p problems
	p.addIf(!validName.MatchString(o.Name), "Name", "must be 1 to 128 letters, digits, '.', '_' or '-', not %q", o.Name)
	if o.Load == nil && o.LoadMany != nil {
		o.Load = o.loadAsBatch
	}
	p.addIf(o.Load == nil && o.Consistency.AuditRate > 0, "Consistency.AuditRate", "needs Options.Load")
	p.addIf(!o.HasKeyFunc && o.KeyType.Kind() != reflect.String && o.IntegerKeyBits() == 0, "Key",
		"is required for keys of type %s: only strings, integers, UUIDs and byte arrays with no other text form name themselves", o.KeyType)

	p.addIf(o.MaxEntries > 0 && o.MaxBytes > 0, "MaxBytes", "and Options.MaxEntries cannot both be set")
	setting(&p, "MaxBytes", &o.MaxBytes, 0)
	setting(&p, "MaxEntries", &o.MaxEntries, 10_000)
	p.addIf(o.OffHeapBytes != 0 && (o.OffHeapBytes < 1<<20 || o.OffHeapBytes > 1<<40), "OffHeapBytes", "must be zero, or from 1 MiB to 1 TiB, not %d", o.OffHeapBytes)
	p.duration("LocalTTL", &o.LocalTTL, 5*time.Minute)
	p.duration("RemoteTTL", &o.RemoteTTL, time.Hour)
	if o.NotFoundTTL != NoCache {
		p.duration("NotFoundTTL", &o.NotFoundTTL, min(30*time.Second, o.RemoteTTL))
	}
	p.addIf(o.MaxStaleness > 0 && o.MaxStaleness < minStaleness, "MaxStaleness", "must be at least %v, not %v", minStaleness, o.MaxStaleness)
	p.duration("MaxStaleness", &o.MaxStaleness, time.Second)

	o.Values.validate(&p, o.Decodes(), o.MaxBytes > 0)
	o.Loader.validate(&p)
	o.Consistency.validate(&p, o.Redis != nil)
	o.Remote.validate(&p)
	o.Filter.validate(&p, o.Redis != nil, o.RemoteTTL)
	return errors.Join(p...)
}

// loadAsBatch stands in for a missing Load.
func (o *Config) loadAsBatch(ctx context.Context, k state.Key) (state.Value, error) {
	found, unmatched, err := o.LoadMany(ctx, []state.Key{k})
	switch {
	case err != nil:
		return nil, err
	case found[0] != nil:
		return found[0], nil
	case unmatched:
		return nil, fmt.Errorf("tiered: LoadMany was asked for the key %s, and gave a row under another; set Options.Load, or Options.Key if they are one key", errs.Quote(k.Name))
	}
	return nil, errs.ErrNotFound
}

func (o *Values) validate(p *problems, decodes, byBytes bool) {
	setting(p, "Values.CompressAbove", &o.CompressAbove, 0)
	p.duration("Values.HotTTL", &o.HotTTL, 0)
	p.addIf(o.Size != nil && !byBytes, "Values.Size", "needs Options.MaxBytes")
	if encodes := decodes || byBytes && o.Size == nil; encodes && o.CheckCodec != nil {
		err := o.CheckCodec()
		p.addIf(err != nil, "Values.Codec", "(%s) would lose data: %w", o.Codec.Name(), err)
	}
}

func (o *Loader) validate(p *problems) {
	p.duration("Loader.Timeout", &o.Timeout, 10*time.Second)
	setting(p, "Loader.MaxConcurrent", &o.MaxConcurrent, 0)
	setting(p, "Loader.MaxPerSecond", &o.MaxPerSecond, 0)
	p.duration("Loader.MaxWait", &o.MaxWait, 100*time.Millisecond)
	setting(p, "Loader.BreakAfter", &o.BreakAfter, 0)
	p.duration("Loader.BreakFor", &o.BreakFor, 5*time.Second)
	p.duration("Loader.StaleOnError", &o.StaleOnError, 0)
}

func (o *Consistency) validate(p *problems, hasRedis bool) {
	p.addIf(o.RequireRedis && !hasRedis, "Consistency.RequireRedis", "needs Options.Redis")
	p.addIf(o.FromCommit && !hasRedis, "Consistency.FromCommit", "needs Options.Redis")
	p.duration("Consistency.UpdateTimeout", &o.UpdateTimeout, 10*time.Second)
	p.duration("Consistency.ReplicaLag", &o.ReplicaLag, 0)
	p.duration("Consistency.SweepInterval", &o.SweepInterval, 30*time.Second)
	setting(p, "Consistency.AuditRate", &o.AuditRate, 0)
	p.addIf(o.AuditRate > 1, "Consistency.AuditRate", "must be at most 1, not %v", o.AuditRate)
}

func (o *Remote) validate(p *problems) {
	setting(p, "Remote.Partitions", &o.Partitions, 0)
	p.addIf(o.Partitions > remote.MaxPartitions, "Remote.Partitions", "must be at most %d, not %d", remote.MaxPartitions, o.Partitions)
	p.duration("Remote.ReadBudget", &o.ReadBudget, 100*time.Millisecond)
	p.duration("Remote.WriteBudget", &o.WriteBudget, max(500*time.Millisecond, o.ReadBudget))
	p.duration("Remote.LeaseWait", &o.LeaseWait, 0)
	setting(p, "Remote.MaxDeferred", &o.MaxDeferred, 10_000)
}

func (o *Filter) validate(p *problems, hasRedis bool, remoteTTL time.Duration) {
	p.addIf(o.Keys != nil && !hasRedis, "Filter.Keys", "needs Options.Redis")
	p.addIf(o.Keys == nil && o.ExpectedKeys > 0, "Filter.Keys", "is required with Filter.ExpectedKeys")
	p.addIf(o.Keys != nil && o.ExpectedKeys == 0, "Filter.ExpectedKeys", "is required with Filter.Keys")
	setting(p, "Filter.ExpectedKeys", &o.ExpectedKeys, 0)
	setting(p, "Filter.FalsePositiveRate", &o.FalsePositiveRate, 0.01)
	p.addIf(o.FalsePositiveRate >= 1, "Filter.FalsePositiveRate", "must be below 1, not %v", o.FalsePositiveRate)
	p.duration("Filter.TTL", &o.TTL, remoteTTL)
}
