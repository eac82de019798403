package remote

import (
	"fmt"
	"testing"
	"time"

	"github.com/alicebob/miniredis/v2"
	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/versioning"
)

// A fleet is nodes with a bound of one second, on a server whose clock the test moves.
type fleet struct {
	fixture
	server *miniredis.Miniredis
	now    time.Time
}

// newFleet returns two nodes that have been reporting for long enough to complete the roster.
func newFleet(t *testing.T) (f *fleet, a, b *Store) {
	f = &fleet{server: miniredis.RunT(t), now: time.Now()}
	f.fixture = fixture{t, redis.NewClient(&redis.Options{Addr: f.server.Addr()})}
	t.Cleanup(func() { _ = f.client.Close() })
	a, b = f.join(time.Second), f.join(time.Second)
	require.False(t, f.report(a).Complete, "a new roster may lack nodes")
	f.run(2*time.Second, a, b)
	require.Equal(t, versioning.Roster{Complete: true, Anonymous: true}, f.report(a))
	return f, a, b
}

func (f *fleet) join(bound time.Duration) *Store {
	s := storeOn(f.T, f.client, 30*time.Second)
	s.cfg.Bound = bound
	f.pass(0)
	return s
}

func (f *fleet) pass(d time.Duration) {
	f.now = f.now.Add(d)
	f.server.SetTime(f.now)
}

// run has nodes report twice a second.
func (f *fleet) run(d time.Duration, nodes ...*Store) {
	for range d / (time.Second / 2) {
		f.pass(time.Second / 2)
		for _, s := range nodes {
			f.report(s)
		}
	}
}

// report says that a node has no deferred write now.
func (f *fleet) report(s *Store) versioning.Roster {
	return f.reportAsOf(s, time.Now().Add(24*time.Hour))
}

func (f *fleet) reportAsOf(s *Store, cleanAt time.Time) versioning.Roster {
	beats := []Beat{{CleanAt: cleanAt}}
	s.Beat(beats)
	require.NoError(f, beats[0].Err)
	return beats[0].Roster
}

func TestRosterKeepsASilentNodeThroughAnOutageAndForAWhileAfter(t *testing.T) {
	f, a, _ := newFleet(t)
	f.pass(5 * time.Second)
	assert.Equal(t, versioning.Roster{Age: 5 * time.Second, Complete: true, Anonymous: true}, f.report(a))
	f.run(1500*time.Millisecond, a)
	assert.Equal(t, 6500*time.Millisecond, f.report(a).Age)
	f.run(time.Second/2, a)
	assert.Zero(t, f.report(a).Age)
}

func TestReportCountsFromWhenItWasSentAndOnlyWithAnEmptyQueue(t *testing.T) {
	f, a, b := newFleet(t)
	sentAt := b.parts[0].clock.readAt
	f.pass(700 * time.Millisecond)
	f.reportAsOf(b, sentAt)
	assert.Equal(t, 700*time.Millisecond, f.report(a).Age)
	f.reportAsOf(b, time.Time{})
	assert.Equal(t, time.Second, f.report(a).Age)
	b.Leave()
	assert.Zero(t, f.report(a).Age)
}

func TestRosterIsPartialWhenNodesMayBeMissing(t *testing.T) {
	for name, event := range map[string]func(*fleet){
		"it was evicted":         func(f *fleet) { f.server.Del(prefix + "roster") },
		"a long outage":          func(f *fleet) { f.pass(11 * time.Second) },
		"the clock stepped back": func(f *fleet) { f.pass(-time.Second) },
		"an unstamped node":      func(f *fleet) { require.NoError(f, f.server.Set(prefix+"head", "settling")) },
		"another bound":          func(f *fleet) { f.report(f.join(time.Minute)) },
	} {
		f, a, _ := newFleet(t)
		event(f)
		assert.False(t, f.report(a).Complete, name)
	}
}

func TestMarkFromAClockThatWasAheadEndsInItsOwnTime(t *testing.T) {
	f, a, _ := newFleet(t)
	f.pass(time.Hour)
	require.NoError(t, a.WriteMarked([]Mark{NewMark(versioning.Write{Op: versioning.OpClear})}, 3*time.Second)[0].Err)
	f.pass(-time.Hour)
	f.run(time.Second, a)
	assert.LessOrEqual(t, f.fill(a, f.fetch(a, Leased).Lease).TTL, time.Second)
	f.run(3*time.Second, a)
	f.write(a, versioning.OpDelete, "k")
	assert.Equal(t, time.Hour, f.fill(a, f.fetch(a, Leased).Lease).TTL)
}

func TestLagsFollowTheClockBackBesideAnUnstampedScript(t *testing.T) {
	for name, c := range map[string]struct {
		wrote           []string // to the record, after the step
		lagSome, lagAll time.Duration
	}{
		"it has only sent a heartbeat": {nil, time.Second, time.Second},
		"it has written a key":         {[]string{"seq", "2"}, 5 * time.Second, time.Second},
		"it has cleared":               {[]string{"seq", "2", "cleared", "2"}, 5 * time.Second, time.Hour + time.Second},
	} {
		f, a, _ := newFleet(t)
		ahead := f.now.Add(time.Hour).UnixMilli()
		f.set("partition", append(c.wrote, "clock", fmt.Sprint(ahead), "lag_some", fmt.Sprint(ahead+1000), "lag_all", fmt.Sprint(ahead+1000))...)
		require.NoError(t, f.client.Set(t.Context(), prefix+"head", "1 1 1 1 0 0 ", 0).Err())
		require.NoError(t, f.client.ZAdd(t.Context(), prefix+"lagging", redis.Z{Member: "kk"}).Err())
		f.server.SetTTL(prefix+"lagging", 5*time.Second)
		f.beat(a)
		for field, want := range map[string]time.Duration{"lag_some": c.lagSome, "lag_all": c.lagAll} {
			assert.Equal(t, fmt.Sprint(f.now.Add(want).UnixMilli()), f.server.HGet(prefix+"partition", field), "%s: %s", name, field)
		}
	}
}
