package local

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"reflect"
	"time"
)

// Options configures a [Cache]. The zero value gives a cache with no bound and
// no expiry. The functions in it are called from many goroutines at once.
type Options[K comparable, V any] struct {
	// MaxEntries bounds the number of entries. Zero means no bound.
	MaxEntries int

	// MaxWeight bounds the sum of the entries' weights, in place of MaxEntries.
	// It needs a Weigher. An entry heavier than this is evicted at once.
	MaxWeight int64

	// Weigher gives an entry's weight when it is written. Less than 1 counts as 1.
	Weigher func(key K, value V) int64

	// Policy chooses what a full cache evicts. Zero means [WTinyLFU].
	Policy Policy

	// InitialCapacity is the number of entries to make room for at the start.
	// With zero the cache starts small and grows.
	InitialCapacity int

	// Doorkeeper puts a Bloom filter before the frequency sketch, to keep keys
	// that are seen only once out of it. On the traces measured it does not
	// raise the hit rate, so try it on your own before switching it on.
	Doorkeeper bool

	// ExpireAfterWrite is how long an entry lives after its value was written.
	// Zero means no limit.
	ExpireAfterWrite time.Duration

	// ExpireAfterAccess is how long an entry lives after it was last read or
	// written. Reads never carry it past ExpireAfterWrite or its own TTL. Zero
	// means no limit.
	ExpireAfterAccess time.Duration

	// Expiry computes each entry's lifetime, in place of the two fields above.
	Expiry Expiry[K, V]

	// Load fetches the value for a key that is not cached, or returns
	// [ErrNotFound]. Its context has the values of the first caller's, and ends
	// at LoadTimeout or Close. If it is nil, LoadMany is used.
	Load func(ctx context.Context, key K) (V, error)

	// LoadMany fetches several keys at once, and leaves out those that do not
	// exist, with or without [ErrNotFound]. Keys that it was not asked for are
	// ignored. If it is nil, Load is called for each key, a few at a time.
	LoadMany func(ctx context.Context, keys []K) (map[K]V, error)

	// LoadTimeout bounds each call of Load or LoadMany. Zero means one minute.
	LoadTimeout time.Duration

	// RefreshAfterWrite is the age from which a read reloads an entry in the
	// background. The old value is served meanwhile, and kept if the load
	// fails. It needs Load or LoadMany. Zero means never.
	RefreshAfterWrite time.Duration

	// BeforeWrite is called before a value is set or deleted, and refuses the
	// write by returning an error. Other writes to that key wait for it, so it
	// sees them in their order, and must not write that key itself. Loads,
	// Clear, Restore, expiry and eviction do not call it.
	BeforeWrite func(Write[K, V]) error

	// OnRemoval is called once for each value that has left the cache. It runs
	// with no lock held and may call the cache. It runs on the goroutine of the
	// write or the upkeep that removed the value, so it should be quick.
	// It is not called for a pointer, map, channel or slice that replaces itself.
	OnRemoval func(key K, value V, cause Cause)

	// WeakKeys lets an entry go once nothing else points to its key. K must be
	// a pointer type.
	WeakKeys bool

	// WeakValues lets an entry go once nothing else points to its value. V must
	// be a pointer type.
	WeakValues bool

	// Soft evicts cold entries when the live heap nears the process's memory
	// limit (GOMEMLIMIT). It does nothing while no limit is set.
	Soft bool

	// Now is the clock for expiry and refresh. It must not call the cache. Nil
	// means the monotonic clock.
	Now func() time.Time

	// Logger is told of panics in OnRemoval and in loads, of one failed refresh
	// a minute, and of entries that Save leaves out. Nil means slog.Default.
	Logger *slog.Logger
}

const defaultLoadTimeout = time.Minute

func (o *Options[K, V]) validate() error {
	var errs []error
	refuse := func(bad bool, format string, args ...any) {
		if bad {
			errs = append(errs, fmt.Errorf("local: "+format, args...))
		}
	}
	refuse(o.MaxEntries < 0, "MaxEntries is negative: %d", o.MaxEntries)
	refuse(o.MaxWeight < 0, "MaxWeight is negative: %d", o.MaxWeight)
	refuse(o.InitialCapacity < 0, "InitialCapacity is negative: %d", o.InitialCapacity)
	refuse(o.ExpireAfterWrite < 0, "ExpireAfterWrite is negative: %v", o.ExpireAfterWrite)
	refuse(o.ExpireAfterAccess < 0, "ExpireAfterAccess is negative: %v", o.ExpireAfterAccess)
	refuse(o.RefreshAfterWrite < 0, "RefreshAfterWrite is negative: %v", o.RefreshAfterWrite)
	refuse(o.LoadTimeout < 0, "LoadTimeout is negative: %v", o.LoadTimeout)

	refuse(o.Policy > FIFO, "Policy is unknown: %d", o.Policy)
	refuse(o.MaxEntries > 0 && o.MaxWeight > 0, "set MaxEntries or MaxWeight, not both")
	refuse(o.MaxWeight > 0 && o.Weigher == nil, "MaxWeight needs a Weigher")
	refuse(o.MaxWeight == 0 && o.Weigher != nil, "Weigher needs a MaxWeight")
	refuse(o.Expiry.Create == nil && (o.Expiry.Update != nil || o.Expiry.Read != nil),
		"Expiry.Update and Expiry.Read need Expiry.Create")
	refuse(o.Expiry.Create != nil && (o.ExpireAfterWrite > 0 || o.ExpireAfterAccess > 0),
		"Expiry cannot be combined with ExpireAfterWrite or ExpireAfterAccess")
	refuse(o.RefreshAfterWrite > 0 && o.Load == nil && o.LoadMany == nil, "RefreshAfterWrite needs Load or LoadMany")
	refuse(o.ExpireAfterWrite > 0 && o.RefreshAfterWrite >= o.ExpireAfterWrite,
		"RefreshAfterWrite (%v) must be shorter than ExpireAfterWrite (%v)", o.RefreshAfterWrite, o.ExpireAfterWrite)

	key, value := reflect.TypeFor[K](), reflect.TypeFor[V]()
	refuse(o.WeakKeys && key.Kind() != reflect.Pointer, "WeakKeys needs a pointer type for keys, not %v", key)
	refuse(o.WeakValues && value.Kind() != reflect.Pointer, "WeakValues needs a pointer type for values, not %v", value)
	return errors.Join(errs...)
}

// bound returns the bound on count or weight, whichever is set.
func (o *Options[K, V]) bound() int64 {
	if n := max(int64(o.MaxEntries), o.MaxWeight); n > 0 {
		return n
	}
	return math.MaxInt64
}

// maxInitialCapacity keeps a mistaken InitialCapacity from exhausting memory in New.
const maxInitialCapacity = 1 << 24

func (o *Options[K, V]) initialCapacity() int {
	return int(min(int64(o.InitialCapacity), o.bound(), maxInitialCapacity))
}
