package local

import (
	"maps"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

// configurations returns each bound and each policy with each kind of expiry.
func configurations() map[string]Options[int, int] {
	bounds := map[string]Options[int, int]{
		"unbounded":  {InitialCapacity: 50},
		"count":      {MaxEntries: 3},
		"doorkeeper": {MaxEntries: 8, Doorkeeper: true, BeforeWrite: refuseMultiplesOf13},
		"weight":     {MaxWeight: 30, Weigher: func(_, value int) int64 { return int64(value % 35) }},
	}
	for name, policy := range classicPolicies {
		for _, bound := range []string{"doorkeeper", "weight"} {
			opts := bounds[bound]
			opts.Policy = policy
			bounds[name+","+bound] = opts
		}
	}
	all := map[string]Options[int, int]{}
	for name, opts := range bounds {
		all[name] = opts
		opts.ExpireAfterWrite = 5 * time.Second
		all[name+",write"] = opts
		opts.ExpireAfterAccess = 2 * time.Second
		all[name+",write,access"] = opts
		opts.ExpireAfterWrite, opts.ExpireAfterAccess = 0, 0
		opts.Expiry = Expiry[int, int]{
			Create: func(_, value int) time.Duration { return time.Duration(value%5) * time.Second },
			Update: func(_, _ int, remaining time.Duration) time.Duration { return min(remaining, time.Minute) },
			Read:   func(key, _ int, _ time.Duration) time.Duration { return time.Duration(key%4) * time.Second },
		}
		all[name+",functions"] = opts
	}
	return all
}

func refuseMultiplesOf13(w Write[int, int]) error {
	if !w.Delete && w.Value%13 == 0 {
		return errBoom
	}
	return nil
}

// model is a map with deadlines. It learns from the listener which entries the
// cache evicted, and checks everything else.
type model struct {
	c       *Cache[int, int]
	opts    Options[int, int]
	clock   fakeClock
	log     removals[int, int]
	entries map[int]modelEntry
	owed    map[int]Cause // by value: the removals that the last step must report
	bound   int64
	stats   Stats
	values  int
	keys    int // the highest key in this run
}

type modelEntry struct {
	value           int
	deadline, limit time.Duration
}

const modelNever = 1000 * 24 * time.Hour

func (m *model) now() time.Duration { return time.Duration(m.clock.elapsed.Load()) }

func (m *model) live(key int) (modelEntry, bool) {
	if e, ok := m.entries[key]; ok && m.now() < e.deadline {
		return e, true
	}
	return modelEntry{}, false
}

func (m *model) remove(key int, cause Cause) {
	if e, ok := m.entries[key]; ok {
		if m.now() >= e.deadline {
			cause = CauseExpired
		}
		m.owed[e.value] = cause
		delete(m.entries, key)
	}
}

// put stores a fresh value, and returns it with the error that the cache must give.
func (m *model) put(key int, ttl time.Duration) (int, error) {
	m.values++
	value, o := m.values, m.opts
	if o.BeforeWrite != nil && value%13 == 0 {
		m.stats.RefusedWrites++
		return value, errBoom
	}
	switch old, found := m.live(key); {
	case ttl > 0:
	case o.ExpireAfterWrite > 0:
		ttl = o.ExpireAfterWrite
	case o.Expiry.Create == nil:
		ttl = modelNever
	case found:
		ttl = o.Expiry.Update(key, value, old.deadline-m.now())
	default:
		ttl = o.Expiry.Create(key, value)
	}
	e := modelEntry{value, m.now() + ttl, m.now() + ttl}
	if o.ExpireAfterAccess > 0 {
		e.deadline = min(e.limit, m.now()+o.ExpireAfterAccess)
	}
	m.remove(key, CauseReplaced)
	m.entries[key] = e
	return value, nil
}

func (m *model) get(t *rapid.T, key int) {
	e, found := m.live(key)
	value, ok := m.c.Get(key)
	require.Equal(t, found, ok)
	require.Equal(t, e.value, value)
	if !found {
		m.stats.Misses++
		return
	}
	m.stats.Hits++
	if idle := m.opts.ExpireAfterAccess; idle > 0 {
		e.deadline = min(e.limit, m.now()+idle)
	} else if read := m.opts.Expiry.Read; read != nil {
		e.deadline = m.now() + read(key, value, 0)
	}
	m.entries[key] = e
}

func (m *model) weight() (sum int64) {
	for key, e := range m.entries {
		sum += m.c.weigh(key, e.value)
	}
	return sum
}

// check runs after each step.
func (m *model) check(t *rapid.T) {
	for _, r := range m.log.take() {
		if cause, ok := m.owed[r.value]; ok {
			require.Equal(t, cause, r.cause)
			delete(m.owed, r.value)
		} else {
			e := m.entries[r.key]
			require.Equal(t, e.value, r.value, "reported a value that is not cached")
			expired := r.cause == CauseExpired && m.now() >= e.deadline
			require.True(t, expired || r.cause == CauseSize && m.bound > 0, "removed as %v", r.cause)
			delete(m.entries, r.key)
		}
		switch r.cause {
		case CauseSize:
			m.stats.Evictions++
		case CauseExpired:
			m.stats.Expirations++
		}
	}
	require.Empty(t, m.owed, "removals not reported")
	require.Equal(t, m.stats, m.c.Stats())
	require.Equal(t, len(m.entries), m.c.Len())
}

func (m *model) checkSettled(t *rapid.T) {
	checkInvariants(t, m.c)
	m.check(t)
	want := map[int]int{}
	for key, e := range m.entries {
		require.Less(t, m.now(), e.deadline, "an expired entry was left")
		want[key] = e.value
	}
	require.Equal(t, want, maps.Collect(m.c.All()))
	require.Equal(t, want, maps.Collect(m.c.Coldest()))
	require.Equal(t, m.weight(), m.c.Weight())
	if m.bound > 0 {
		require.LessOrEqual(t, m.weight(), m.bound)
	}
}

func (m *model) step(t *rapid.T) {
	key := rapid.IntRange(0, m.keys).Draw(t, "key")
	span := rapid.SampledFrom([]time.Duration{1, time.Millisecond, time.Second, 2 * time.Second, time.Hour}).Draw(t, "span")
	switch rapid.SampledFrom([]string{
		"Set", "Set", "Set", "Get", "Get", "SetWithTTL", "SetIfAbsent", "Delete", "wait", "CleanUp", "SetMax", "Clear",
	}).Draw(t, "operation") {
	case "Set":
		value, err := m.put(key, 0)
		require.Equal(t, err, m.c.TrySet(key, value))
	case "Get":
		m.get(t, key)
	case "SetWithTTL":
		value, err := m.put(key, span)
		require.Equal(t, err, m.c.SetWithTTL(key, value, span))
	case "SetIfAbsent":
		value, want := -1, error(nil)
		_, found := m.live(key)
		if !found {
			value, want = m.put(key, 0)
		}
		_, stored, err := m.c.SetIfAbsent(key, value)
		require.Equal(t, want, err)
		require.Equal(t, !found && err == nil, stored)
	case "Delete":
		m.remove(key, CauseExplicit)
		m.c.Delete(key)
	case "wait":
		m.clock.advance(span)
	case "CleanUp":
		m.checkSettled(t)
	case "SetMax":
		m.bound = int64(key + 1)
		require.NoError(t, m.c.SetMax(m.bound))
	case "Clear":
		m.checkSettled(t)
		for key := range m.entries {
			m.remove(key, CauseExplicit)
		}
		m.c.Clear()
	}
}

// A failure prints its seed, which -rapid.seed replays.
func TestTheCacheBehavesLikeAMapWithDeadlines(t *testing.T) {
	for name, opts := range configurations() {
		t.Run(name, rapid.MakeCheck(func(t *rapid.T) {
			m := &model{opts: opts, entries: map[int]modelEntry{}, owed: map[int]Cause{}}
			m.opts.Now, m.opts.OnRemoval = m.clock.Now, m.log.add
			m.bound = max(int64(opts.MaxEntries), opts.MaxWeight)
			m.keys = rapid.SampledFrom([]int{1, 4, 30}).Draw(t, "keys")
			var err error
			m.c, err = New(m.opts)
			require.NoError(t, err)
			m.c.Close() // so that nothing happens between steps
			t.Repeat(map[string]func(*rapid.T){"step": m.step, "": m.check})
			m.checkSettled(t)
		}))
	}
}
