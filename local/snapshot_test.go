package local

import (
	"bytes"
	"context"
	"io"
	"log/slog"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

func save[K comparable, V any](t *testing.T, c *Cache[K, V]) *bytes.Reader {
	t.Helper()
	var b bytes.Buffer
	_, err := c.Save(&b)
	require.NoError(t, err)
	return bytes.NewReader(b.Bytes())
}

func restore[K comparable, V any](t *testing.T, c *Cache[K, V], r io.Reader, want int) {
	t.Helper()
	restored, err := c.Restore(r)
	require.NoError(t, err)
	require.Equal(t, want, restored)
}

type product struct {
	Name string
	Tags []string
}

// The fixture was saved by format version 1 at the fake clock's start. Never write it again.
func TestASnapshotOfVersion1StillRestores(t *testing.T) {
	fixture, err := os.ReadFile("testdata/version1.snapshot")
	require.NoError(t, err)
	var clock fakeClock
	clock.advance(10 * time.Second)
	c := newCache(t, Options[string, product]{Now: clock.Now})
	restore(t, c, bytes.NewReader(fixture), 2)

	require.Equal(t, map[string]product{"tea": {"Tea", []string{"hot"}}, "cup": {Name: "Cup"}}, maps.Collect(c.All()))
	requireTTL(t, c, "tea", 50*time.Second)
	requireTTL(t, c, "cup", Forever)
	require.Equal(t, 6, c.Frequency("tea"))
}

// The fixture was saved by format version 2 at the fake clock's start, from a
// cache with these options. Never write it again.
func TestASnapshotOfVersion2StillRestores(t *testing.T) {
	fixture, err := os.ReadFile("testdata/version2.snapshot")
	require.NoError(t, err)
	var clock fakeClock
	clock.advance(10 * time.Second)
	c := newCache(t, Options[string, any]{ExpireAfterWrite: time.Hour, Now: clock.Now})
	restore(t, c, bytes.NewReader(fixture), 3)

	require.Equal(t, map[string]any{"minute": 1, "forever": "tea", "usual": []string{"hot"}}, maps.Collect(c.All()))
	for key, want := range map[string]time.Duration{"minute": 50 * time.Second, "forever": Forever, "usual": time.Hour} {
		_, _, err := c.Compute(key, func(any, bool) (any, Action) { return 2, Store })
		require.NoError(t, err)
		requireTTL(t, c, key, want)
	}
}

func TestAnEntrysOwnDeadlineIsStillItsOwnOnceRestored(t *testing.T) {
	var clock fakeClock
	for _, usual := range []time.Duration{0, time.Hour} {
		source := newCache(t, Options[int, int]{ExpireAfterWrite: usual, Now: clock.Now})
		c := newCache(t, Options[int, int]{ExpireAfterWrite: time.Hour, Now: clock.Now})
		require.NoError(t, source.SetWithTTL(1, 1, time.Minute))
		restore(t, c, save(t, source), 1)
		_, _, err := c.Compute(1, increment)
		require.NoError(t, err)
		requireTTL(t, c, 1, time.Minute)
	}
}

func TestSaveLogsTheEntriesThatItLeavesOut(t *testing.T) {
	var logged strings.Builder
	c := newCache(t, Options[int, *int]{Logger: slog.New(slog.NewTextHandler(&logged, nil))})
	c.Set(0, new(0))
	c.Set(1, new(1))
	restore(t, newCache(t, Options[int, *int]{}), save(t, c), 1)
	require.Contains(t, logged.String(), "entries=1")
}

func TestRestoreTakesTheHottestThatFitAndKeepsWhatIsThere(t *testing.T) {
	source := newCache(t, Options[int, int]{})
	fill(source, 0, 1000)
	for key := range 10 {
		hit(source, key, 14-key)
	}
	c := newCache(t, Options[int, int]{MaxEntries: 6})
	c.Set(1, -1)
	restore(t, c, save(t, source), 5)
	require.Equal(t, []int{0, 2, 3, 4, 5, 1}, keysOf(c.Hottest()))
	requireValue(t, c, 1, -1)
}

func TestRestoredLifetimesFollowTheStricterCache(t *testing.T) {
	var clock fakeClock
	type options = Options[int, int]
	for name, test := range map[string]struct {
		from, to       options
		own            time.Duration
		ttl, afterRead time.Duration
	}{
		"same":       {options{ExpireAfterWrite: 60}, options{ExpireAfterWrite: 60}, 0, 50, 50},
		"own TTL":    {options{ExpireAfterWrite: 60}, options{ExpireAfterWrite: 60}, 500, 490, 490},
		"laxer":      {options{ExpireAfterWrite: 60}, options{}, 0, 50, 50},
		"stricter":   {options{ExpireAfterWrite: 60}, options{ExpireAfterWrite: 20}, 0, 20, 20},
		"had none":   {options{}, options{ExpireAfterWrite: 20}, 0, 20, 20},
		"idle":       {options{ExpireAfterAccess: 30}, options{ExpireAfterAccess: 30}, 0, 20, 30},
		"idle, TTL":  {options{ExpireAfterAccess: 30}, options{ExpireAfterAccess: 30}, 35, 20, 25},
		"newly idle": {options{ExpireAfterWrite: 20}, options{ExpireAfterAccess: 30}, 0, 10, 10},
	} {
		t.Run(name, func(t *testing.T) {
			test.from.Now, test.to.Now = clock.Now, clock.Now
			source, c := newCache(t, test.from), newCache(t, test.to)
			require.NoError(t, source.set(1, 1, test.own))
			clock.advance(4)
			saved := save(t, source)
			clock.advance(6)
			restore(t, c, saved, 1)
			requireTTL(t, c, 1, test.ttl)
			c.Get(1)
			requireTTL(t, c, 1, test.afterRead)
		})
	}
}

func TestARestoredEntryIsRefreshedOnTimeAndDisplacesNoLoad(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		opts := Options[int, int]{Load: new(database).load, RefreshAfterWrite: time.Minute}
		source, c := newCache(t, opts), newCache(t, opts)
		fill(source, 1, 3)
		time.Sleep(time.Minute)
		loading := c.GetOrLoadAsync(context.Background(), 2)
		restore(t, c, save(t, source), 1)
		<-loading
		c.Get(1)
		time.Sleep(2 * time.Second)
		require.Equal(t, map[int]int{1: 102, 2: 201}, maps.Collect(c.All()))
	})
}

func TestABadSnapshotLeavesTheCacheAsItWas(t *testing.T) {
	source, c := newCache(t, Options[int, int]{}), newCache(t, Options[int, int]{})
	fill(source, 0, 3)
	c.Set(9, 9)
	good, err := io.ReadAll(save(t, source))
	require.NoError(t, err)

	for i := range good {
		_, err := c.Restore(bytes.NewReader(good[:i]))
		require.ErrorIs(t, err, ErrBadSnapshot, "cut at %d", i)
		damaged := slices.Clone(good)
		damaged[i] ^= 0x10
		_, err = c.Restore(bytes.NewReader(damaged))
		require.ErrorIs(t, err, ErrBadSnapshot, "damaged at %d", i)
	}
	_, err = c.Restore(save(t, newCache(t, Options[int, uint]{})))
	require.ErrorIs(t, err, ErrBadSnapshot)
	_, err = c.Restore(iotest.ErrReader(errBoom))
	require.ErrorIs(t, err, errBoom)
	require.Equal(t, map[int]int{9: 9}, maps.Collect(c.All()))
}

func TestSaveReportsTheWritersError(t *testing.T) {
	r, w := io.Pipe()
	require.NoError(t, r.CloseWithError(errBoom))
	_, err := newCache(t, Options[int, int]{}).Save(w)
	require.ErrorIs(t, err, errBoom)
}
