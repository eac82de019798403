// Package config is tiered.Options without its type parameters, with the
// defaults filled in. Package tiered documents each field under the same name.
package config

import (
	"cmp"
	"context"
	"iter"
	"log/slog"
	"reflect"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/tiercache/tiercache/internal/deploy"
	"github.com/tiercache/tiercache/remote"
	"github.com/tiercache/tiercache/tiered/internal/engine/report"
	"github.com/tiercache/tiercache/tiered/internal/engine/state"
)

// Config describes one cache. A function is nil where the user gave none.
type Config struct {
	Name  string
	Redis redis.UniversalClient

	Load LoadFunc
	// LoadMany returns a value for each key, in order, with nil for a missing
	// row. Unmatched says that it was also given rows that belong to no key.
	LoadMany func(context.Context, []state.Key) (_ []state.Value, unmatched bool, _ error)
	// LoadID is the same in two caches if they were given the very same Load.
	LoadID   uintptr
	NotFound error

	KeyType, ValueType reflect.Type
	HasKeyFunc         bool
	// KeyFunc is the user's own Key, or the function that names a byte array, and
	// Naming the fingerprint that the engine takes of it if there is a Redis.
	KeyFunc any
	Naming  uint32

	MaxEntries                                     int
	MaxBytes, OffHeapBytes                         int64
	LocalTTL, RemoteTTL, NotFoundTTL, MaxStaleness time.Duration

	Values      Values
	Loader      Loader
	Consistency Consistency
	Remote      Remote
	Filter      Filter

	Logger    *slog.Logger
	Observers []report.Observer

	// InOutage is nil unless a test's supervisor runs the Redis: see engine.Supervisor.
	InOutage func() bool
}

// A LoadFunc is a user's function that gives the value of one key.
type LoadFunc func(context.Context, state.Key) (state.Value, error)

// Inherit gives an index or a list the settings of its cache.
func (c *Config) Inherit(from *Config) {
	c.Redis, c.NotFound, c.Logger = from.Redis, from.NotFound, from.Logger
	c.LocalTTL, c.RemoteTTL, c.NotFoundTTL, c.MaxStaleness = from.LocalTTL, from.RemoteTTL, from.NotFoundTTL, from.MaxStaleness
	c.Loader, c.Consistency, c.Remote, c.Values.CompressAbove = from.Loader, from.Consistency, from.Remote, from.Values.CompressAbove
	if c.MaxBytes == 0 {
		c.MaxEntries = cmp.Or(c.MaxEntries, from.MaxEntries)
	}
	// A fallback is a row. And ids may differ from the database, by the rows that have left.
	c.Loader.Fallback, c.Consistency.AuditRate = nil, 0
}

// Decodes reports whether a caller can be given a value that has been through the codec.
func (c *Config) Decodes() bool { return c.Redis != nil || c.OffHeapBytes > 0 }

// Values is tiered.ValueOptions.
type Values struct {
	Codec remote.Codec[state.Value]
	// TypedCodec is the codec as the user gave it.
	TypedCodec any
	// CheckCodec is the codec's optional Check method.
	CheckCodec    func() error
	CompressAbove int
	Clone         func(state.Value) state.Value
	TTL           func(state.Key, state.Value) time.Duration
	HotTTL        time.Duration
	Tags          func(state.Key, state.Value) []string
	Size          func(state.Key, state.Value) int64
}

// Loader is tiered.LoaderOptions.
type Loader struct {
	Timeout       time.Duration
	MaxConcurrent int
	MaxPerSecond  float64
	MaxWait       time.Duration
	BreakAfter    int
	BreakFor      time.Duration
	Fallback      LoadFunc
	StaleOnError  time.Duration
	RefreshAhead  bool
}

// Consistency is tiered.ConsistencyOptions.
type Consistency struct {
	CheckEveryRead bool
	RequireRedis   bool
	UpdateTimeout  time.Duration
	ReplicaLag     time.Duration
	SweepInterval  time.Duration
	AuditRate      float64
	FromCommit     bool
}

// Remote is tiered.RemoteOptions.
type Remote struct {
	Partitions  int
	ReadBudget  time.Duration
	WriteBudget time.Duration
	LeaseWait   time.Duration // stays zero if it is not set
	MaxDeferred int
}

// Filter is tiered.FilterOptions.
type Filter struct {
	// Keys lists the name of every key in the database.
	Keys              func(context.Context) iter.Seq2[string, error]
	KeysFunc          any // the user's own Keys
	ExpectedKeys      int
	FalsePositiveRate float64
	TTL               time.Duration
}

const (
	// NoCache is tiered.NoCache.
	NoCache time.Duration = -1

	// Longest caps every duration, so that sums of a few cannot overflow.
	Longest = 20 * 365 * 24 * time.Hour

	// Grace is how long a lease lasts beyond the wait for it, and a mark beyond
	// the function that it covers.
	Grace = time.Second

	// BriefLeaseWait is how long another node's load is waited for, with LeaseWait
	// not set, unless that load is known to be alive and of use.
	BriefLeaseWait = time.Second
)

// LeaseLife is how long a lease lasts unless it is renewed.
func (c *Config) LeaseLife() time.Duration { return cmp.Or(c.Remote.LeaseWait, BriefLeaseWait) + Grace }

// MarkLife is how long a mark lasts in Redis.
func (c *Config) MarkLife() time.Duration {
	return c.Consistency.UpdateTimeout + c.Consistency.ReplicaLag + Grace
}

// Listing describes how this node lists keys for the filter. It is zero if there is none.
func (c *Config) Listing() deploy.Listing {
	if c.Filter.Keys == nil {
		return deploy.Listing{}
	}
	return deploy.Listing{
		ID:  deploy.ListingID(c.Filter.KeysFunc, c.Naming, c.Filter.TTL, c.MaxStaleness, c.Consistency.ReplicaLag),
		TTL: c.Filter.TTL,
		// Without a Key function, an earlier deploy is unlikely to have used other names.
		TrustsAnonymous: !c.HasKeyFunc,
	}
}

// IntegerKeyBits returns the width of the key type if keys are integers that
// name themselves, and otherwise zero.
func (c *Config) IntegerKeyBits() int {
	if k := reflect.Zero(c.KeyType); !c.HasKeyFunc && (k.CanInt() || k.CanUint()) {
		return c.KeyType.Bits()
	}
	return 0
}
