package state_test

import (
	"errors"
	"reflect"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered/internal/engine/state"
	"github.com/tiercache/tiercache/tiered/internal/engine/tasks"
	"github.com/tiercache/tiercache/versioning"
)

const bound = time.Second

var errDown = errors.New("no answer from Redis")

// A node plays events against a State, on a fake clock. Its events are about
// the one key "k" unless they name another, in the one partition.
type node struct {
	*testing.T
	*state.State
}

// script runs events on a node that has had its first heartbeat, at seq 1.
func script(t *testing.T, events func(n node), tweaks ...func(*state.Config)) {
	synctest.Test(t, func(t *testing.T) {
		cfg := state.Config{
			MaxEntries: 100, Bound: bound, StaleOnError: time.Hour, FirstContact: bound,
			Redis: reachable{}, Partitions: 1, MaxDeferred: 2, WakeSweep: tasks.NewSignal(),
		}
		for _, tweak := range tweaks {
			tweak(&cfg)
		}
		s, err := state.New(cfg)
		require.NoError(t, err)
		defer s.Close()
		n := node{t, s}
		n.heartbeat(1)
		events(n)
	})
}

type reachable struct{}

func (reachable) Readable(int) bool            { return true }
func (reachable) Writable(int) bool            { return true }
func (reachable) Saw(int, versioning.Position) {}

type value struct {
	entry state.Entry
	text  string
}

func (v *value) Entry() *state.Entry    { return &v.entry }
func (v *value) Reflect() reflect.Value { return reflect.ValueOf(v.text) }

var key = state.Key{Name: "k"}

// at returns a position, where 0 stands for "Redis was not involved".
func at(seq uint64) versioning.Position {
	if seq == 0 {
		return versioning.Position{}
	}
	return versioning.Position{Epoch: 7, Term: 7, Seq: seq}
}

func deleteOf(name string) versioning.Write {
	return versioning.Write{Op: versioning.OpDelete, Name: name}
}

func (n node) heartbeat(seq uint64) (gaps int) {
	return n.answerHeartbeat(state.Heartbeat{At: at(seq)})
}

func (n node) answerHeartbeat(answer state.Heartbeat) (gaps int) {
	require.Len(n, n.BeginHeartbeats([]int{0}), 1)
	news, _ := n.HeartbeatsReturned([]state.Heartbeat{answer}, n.Now())
	return len(news)
}

// beatFor lets time pass with heartbeats that find the partition at seq.
func (n node) beatFor(d time.Duration, seq uint64) {
	for range d / (bound / 4) {
		time.Sleep(bound / 4)
		n.heartbeat(seq)
	}
}

func (n node) begin(r *state.Read) state.Outcome {
	var out [1]state.Outcome
	n.BeginRead(r, []state.Key{key}, out[:])
	return out[0]
}

// miss begins a read that must start a flight.
func (n node) miss() *state.Flight {
	n.Helper()
	var r state.Read
	n.begin(&r)
	require.Len(n, r.Flights, 1, "the read was to start a flight")
	return r.Flights[0]
}

// joins reports whether a new read waits for f.
func (n node) joins(f *state.Flight) bool { return n.begin(new(state.Read)).Pending == f }

func (n node) entry(text string, seq uint64, checkedAt versioning.Instant, tags ...string) *state.Entry {
	end := n.Now() + time.Hour
	return n.NewEntry(state.Contents{Key: key, Value: &value{text: text}, Tags: tags, Version: seq, ExpiresAt: end},
		versioning.Stamp{AsOf: at(seq), CheckedAt: checkedAt}, end, n.Now())
}

// finish ends a flight with a value that was read at seq.
func (n node) finish(f *state.Flight, text string, seq uint64, tags ...string) {
	n.Finish(f, state.Outcome{Entry: n.entry(text, seq, f.Since(), tags...), Source: state.SourceRedis})
}

// serves requires what a hit gives, where "" is no hit.
func (n node) serves(want string) {
	n.Helper()
	e := n.Hit(key.Name, 0, true)
	if e == nil { // the first read after a bulk invalidation takes the lock
		r := state.Read{CachedOnly: true}
		e = n.begin(&r).Entry
		n.EndRead(&r)
	}
	got := ""
	if e != nil {
		got = e.Value.Reflect().String()
	}
	require.Equal(n, want, got)
}
