package offheap

import (
	"errors"
	"fmt"
	"hash/maphash"
	"iter"
	"math"
	"runtime"
	"sync"
	"time"

	"github.com/tiercache/tiercache/local/internal/mapped"
)

var (
	// ErrTooLarge is matched by the error for an entry that is larger than the cache takes.
	ErrTooLarge = errors.New("offheap: the entry is too large")

	// ErrClosed is the error for a write after [Cache.Close].
	ErrClosed = errors.New("offheap: the cache is closed")
)

// A Cache maps strings to bytes. It is safe for concurrent use, and runs no
// goroutine. Make one with [New].
type Cache struct {
	seed   maphash.Seed
	shards []shard
	layout layout
	born   time.Time
	close  func() error
}

// New returns an empty cache. It fails for a bad option, or if the system
// refuses the memory or the file.
func New(opts Options) (*Cache, error) {
	if err := opts.validate(); err != nil {
		return nil, err
	}
	l := layoutFor(int(opts.MaxBytes))
	memory, err := mapLogs(opts.Dir, l.shards*l.logBytes())
	if err != nil {
		return nil, err
	}
	shards := make([]shard, l.shards)
	c := &Cache{seed: maphash.MakeSeed(), shards: shards, layout: l, born: time.Now()}
	c.close = sync.OnceValue(func() (err error) {
		for i := range shards {
			err = errors.Join(err, shards[i].close())
		}
		return errors.Join(err, mapped.Free(memory))
	})
	for i := range shards {
		if err := shards[i].init(l, c.born, memory[i*l.logBytes():][:l.logBytes()]); err != nil {
			return nil, errors.Join(fmt.Errorf("offheap: Options.MaxBytes: %w", err), c.Close())
		}
	}
	runtime.AddCleanup(c, func(closeCache func() error) { _ = closeCache() }, c.close)
	return c, nil
}

func mapLogs(dir string, size int) (memory []byte, err error) {
	if dir == "" {
		if memory, err = mapped.New(size); err != nil {
			return nil, fmt.Errorf("offheap: Options.MaxBytes: %w", err)
		}
	} else if memory, err = mapped.File(dir, size); err != nil {
		return nil, fmt.Errorf("offheap: Options.Dir: %w", err)
	}
	return memory, nil
}

func (c *Cache) locate(key string) (*shard, uint32) {
	hash := maphash.String(c.seed, key)
	return &c.shards[hash&uint64(len(c.shards)-1)], uint32(hash >> 32)
}

// Get appends key's value to dst, which may be nil, and returns the result. If
// dst has the room, it allocates nothing. On a miss it returns dst and false.
func (c *Cache) Get(dst []byte, key string) ([]byte, bool) {
	defer runtime.KeepAlive(c)
	s, hash := c.locate(key)
	return s.get(dst, hash, key, true)
}

// Peek is Get, except that it is no use of the entry and does not show in the statistics.
func (c *Cache) Peek(dst []byte, key string) ([]byte, bool) {
	defer runtime.KeepAlive(c)
	s, hash := c.locate(key)
	return s.get(dst, hash, key, false)
}

// Set stores a copy of value for key. A full cache may evict it at once, in favour
// of more popular entries. The key's old value is gone even if Set fails.
//
// A key and its value may take 16,000 bytes together in a cache of 1 MiB. That
// doubles each time that MaxBytes grows fourfold, up to 1,000,000 bytes from
// 4 GiB on. Somewhat more gives an error that matches [ErrTooLarge].
func (c *Cache) Set(key string, value []byte) error { return c.set(key, value, 0) }

// SetWithTTL is Set for a value that is not returned once ttl has passed, which
// must be positive. An expired entry keeps its room until it is read or evicted.
func (c *Cache) SetWithTTL(key string, value []byte, ttl time.Duration) error {
	if ttl <= 0 {
		c.Delete(key)
		return fmt.Errorf("offheap: the TTL must be positive, not %v", ttl)
	}
	now := time.Since(c.born)
	return c.set(key, value, int64(now+min(ttl, math.MaxInt64-now)))
}

func (c *Cache) set(key string, value []byte, deadline int64) error {
	defer runtime.KeepAlive(c)
	s, hash := c.locate(key)
	if size, limit := int64(len(key))+int64(len(value)), c.layout.maxEntry(); size > int64(limit) {
		s.delete(hash, key)
		return fmt.Errorf("%w: %d bytes, and this cache's limit is %d", ErrTooLarge, size, limit)
	}
	return s.set(&item{hash: hash, key: key, value: value, deadline: deadline})
}

// Delete removes key.
func (c *Cache) Delete(key string) {
	s, hash := c.locate(key)
	s.delete(hash, key)
}

// Clear removes every entry. A write made during the call may stay or go.
func (c *Cache) Clear() {
	for i := range c.shards {
		c.shards[i].clear()
	}
}

// Keys yields the keys in no set order, without counting as a use of them. The
// loop's body may call the cache. A key that is there throughout is yielded
// exactly once; one added or removed meanwhile is yielded once at most.
func (c *Cache) Keys() iter.Seq[string] {
	return func(yield func(string) bool) {
		defer runtime.KeepAlive(c)
		var keys []string
		for i := range c.shards {
			for first, last := uint32(0), uint32(0); last != math.MaxUint32; first = last + 1 {
				keys, last = c.shards[i].keys(keys[:0], first)
				for _, key := range keys {
					if !yield(key) {
						return
					}
				}
			}
		}
	}
}

// Stats are a cache's counts since New, and its size now.
type Stats struct {
	Hits, Misses uint64 // of Get
	Evictions    uint64 // entries that the bound pushed out or kept out

	Entries int   // expired ones too, until they are read or evicted
	Bytes   int64 // what they count against Options.MaxBytes
}

// Stats returns the present figures. It also works after Close.
func (c *Cache) Stats() (stats Stats) {
	defer runtime.KeepAlive(c)
	for i := range c.shards {
		c.shards[i].addStats(&stats)
	}
	return stats
}

// Close gives the memory and the file back. Later reads miss, and Set gives
// [ErrClosed]. It may be called more than once, and during other calls. A cache
// that is dropped without it is closed some time after the collector finds it.
func (c *Cache) Close() error { return c.close() }
