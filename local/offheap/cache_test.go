package offheap_test

import (
	"bytes"
	"errors"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/local/internal/mapped"
	"github.com/tiercache/tiercache/local/offheap"
)

const mib = 1 << 20

// open returns a cache whose invariants are checked when the test ends.
func open(t testing.TB, opts offheap.Options) *offheap.Cache {
	c, err := offheap.New(opts)
	require.NoError(t, err)
	t.Cleanup(func() {
		assert.NoError(t, c.Check())
		assert.NoError(t, c.Close())
	})
	return c
}

func has(c *offheap.Cache, key string) bool {
	_, ok := c.Peek(nil, key)
	return ok
}

func fill(t testing.TB, c *offheap.Cache, prefix string, n, size int) {
	value := make([]byte, size)
	for i := range n {
		if err := c.Set(prefix+strconv.Itoa(i), value); err != nil {
			t.Fatal(err)
		}
	}
}

func TestValuesAreCopiedInAndOut(t *testing.T) {
	c := open(t, offheap.Options{MaxBytes: mib})
	given := []byte("tea")
	require.NoError(t, c.Set("k", given))
	given[0] = 'p'
	got, _ := c.Get(nil, "k")
	got[1] = 'x'
	got, ok := c.Get([]byte("green "), "k")
	require.True(t, ok)
	assert.Equal(t, "green tea", string(got))

	got, ok = c.Get([]byte("kept"), "other")
	assert.False(t, ok)
	assert.Equal(t, "kept", string(got))

	require.NoError(t, c.Set("", nil))
	assert.True(t, has(c, ""))
	assert.Equal(t, offheap.Stats{Hits: 2, Misses: 1, Entries: 2, Bytes: 160}, c.Stats())
}

func TestReadsAndWritesAllocateNothing(t *testing.T) {
	c := open(t, offheap.Options{MaxBytes: mib})
	buf := make([]byte, 300)
	assert.Zero(t, testing.AllocsPerRun(1000, func() {
		_ = c.Set("k", buf[:rand.N(300)])
		c.Get(buf[:0], "k")
		c.Get(buf[:0], "missing")
	}))
}

func TestBadOptionsAreNamed(t *testing.T) {
	for _, size := range []int64{0, -1, mib - 1, math.MaxInt64} {
		_, err := offheap.New(offheap.Options{MaxBytes: size})
		assert.ErrorContains(t, err, "Options.MaxBytes")
	}
	_, err := offheap.New(offheap.Options{MaxBytes: mib, Dir: filepath.Join(t.TempDir(), "missing")})
	assert.ErrorContains(t, err, "Options.Dir")
}

func TestAFileLeavesNothingInItsFolder(t *testing.T) {
	opts := offheap.Options{MaxBytes: mib, Dir: t.TempDir()}
	if !mapped.Supported {
		_, err := offheap.New(opts)
		require.ErrorIs(t, err, errors.ErrUnsupported)
		return
	}
	c := open(t, opts)
	require.NoError(t, c.Set("k", nil))
	assert.True(t, has(c, "k"))
	files, err := os.ReadDir(opts.Dir)
	require.NoError(t, err)
	assert.Empty(t, files)
}

func TestAFailedSetLeavesNoOldValue(t *testing.T) {
	c := open(t, offheap.Options{MaxBytes: mib})
	require.NoError(t, c.Set("k", make([]byte, 15_999)))
	require.True(t, has(c, "k"))
	require.ErrorIs(t, c.Set("k", make([]byte, 17_000)), offheap.ErrTooLarge)
	assert.False(t, has(c, "k"))

	require.NoError(t, c.Set("k", nil))
	require.ErrorContains(t, c.SetWithTTL("k", nil, 0), "must be positive")
	assert.False(t, has(c, "k"))
}

func TestAnExpiredValueIsNotReturned(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := open(t, offheap.Options{MaxBytes: mib})
		time.Sleep(time.Hour)
		require.NoError(t, c.SetWithTTL("brief", []byte("v"), time.Minute))
		require.NoError(t, c.SetWithTTL("longest", []byte("v"), math.MaxInt64))
		require.NoError(t, c.SetWithTTL("renewed", nil, time.Second))
		require.NoError(t, c.Set("renewed", []byte("same size")[:8]))
		time.Sleep(time.Minute - 1)
		assert.True(t, has(c, "brief"))
		time.Sleep(time.Nanosecond)
		assert.Equal(t, []string{"longest", "renewed"}, slices.Sorted(c.Keys()))
		assert.False(t, has(c, "brief"))
		assert.Equal(t, 2, c.Stats().Entries)
	})
}

func TestKeysAreYieldedOnceWhileTheCacheGrows(t *testing.T) {
	c := open(t, offheap.Options{MaxBytes: 16 * mib})
	fill(t, c, "old", 3000, 1)
	seen := map[string]int{}
	for key := range c.Keys() {
		if seen[key]++; key[0] == 'o' {
			fill(t, c, "new"+key+"/", 5, 1)
		}
	}
	for i := range 3000 {
		require.NotZero(t, seen["old"+strconv.Itoa(i)], i)
	}
	for key, n := range seen {
		require.Equal(t, 1, n, key)
	}
}

func TestPopularEntriesOutlastAScan(t *testing.T) {
	for _, scanned := range []int{50, 300, 5000} {
		c := open(t, offheap.Options{MaxBytes: mib})
		for round := range 30 {
			for i := range 1000 {
				key := "hot" + strconv.Itoa(i)
				if _, ok := c.Get(nil, key); !ok {
					require.NoError(t, c.Set(key, make([]byte, 300)))
				}
			}
			if round >= 5 {
				fill(t, c, strconv.Itoa(round)+"/", mib/(scanned+80), scanned)
			}
		}
		kept := 0
		for key := range c.Keys() {
			if key[0] == 'h' {
				kept++
			}
		}
		assert.Greater(t, kept, 950, "beside values of %d bytes", scanned)
	}
}

func TestTheBudgetServesEachSizeOfValueInTurn(t *testing.T) {
	c := open(t, offheap.Options{MaxBytes: 2 * mib})
	for phase, size := range []int{4000, 10, 1000, 100, 8000, 0, 256} {
		// Each key is read again while it is young, so that it displaces those of the last phase.
		prefix, value, fit := strconv.Itoa(phase)+"/", make([]byte, size), 2*mib/(size+90)
		for range 8 {
			for i := range fit {
				key := prefix + strconv.Itoa(i)
				if _, ok := c.Get(value[:0], key); !ok {
					require.NoError(t, c.Set(key, value))
				}
			}
		}
		require.NoError(t, c.Check())
		stats := c.Stats()
		assert.LessOrEqual(t, stats.Bytes, int64(2*mib))
		assert.Greater(t, stats.Bytes, int64(2*mib*3/4), "values of %d bytes", size)
	}
}

func TestOverwritesEvictNothingFromACacheWithRoom(t *testing.T) {
	c := open(t, offheap.Options{MaxBytes: mib})
	value := make([]byte, 600)
	for i := range 50_000 {
		require.NoError(t, c.Set(strconv.Itoa(i%2400), value[:rand.N(600)]))
	}
	stats := c.Stats()
	assert.Zero(t, stats.Evictions)
	assert.Equal(t, 2400, stats.Entries)
}

func TestCloseIsSafeDuringOtherCalls(t *testing.T) {
	c := open(t, offheap.Options{MaxBytes: 4 * mib})
	var calls atomic.Int64
	var wg sync.WaitGroup
	for range 4 {
		wg.Go(func() {
			for {
				n := rand.N(5000)
				key := strconv.Itoa(n)
				if got, ok := c.Get(nil, key); ok && !bytes.Equal(got, bytes.Repeat([]byte(key), len(got)/len(key))) {
					t.Errorf("key %s has the value %q", key, got)
				}
				if err := c.Set(key, bytes.Repeat([]byte(key), rand.N(600))); err != nil {
					assert.ErrorIs(t, err, offheap.ErrClosed)
					return
				}
				if calls.Add(1) == 20_000 {
					assert.NoError(t, c.Close())
				}
			}
		})
	}
	wg.Wait()
	c.Delete("1")
	c.Clear()
	assert.False(t, has(c, "1"))
	assert.Empty(t, slices.Collect(c.Keys()))
	assert.Zero(t, c.Stats().Entries)
}

func BenchmarkGet(b *testing.B) {
	c, keys := open(b, offheap.Options{MaxBytes: 64 * mib}), make([]string, 1<<17)
	fill(b, c, "", len(keys), 256)
	for i, n := range rand.Perm(len(keys)) {
		keys[i] = strconv.Itoa(n)
	}
	var buf []byte
	for i := 0; b.Loop(); i++ {
		buf, _ = c.Get(buf[:0], keys[i%len(keys)])
	}
}
