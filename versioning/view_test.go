package versioning

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const (
	bound = time.Second
	ms    = time.Millisecond
)

func at(seq uint64) Position { return Position{Epoch: 7, Term: 7, Seq: seq} }

// provenAtZero returns a view that has heard everything up to seq 10.
func provenAtZero() *View {
	v := NewView(bound, bound)
	v.Beat(at(10), 0, ms)
	return &v
}

func fresh(v *View, s Stamp, now Instant) bool {
	p := v.Proof()
	return Fresh(p.CurrentAt(&s), now, bound)
}

func trusted(v *View, now Instant) bool {
	_, ok := v.Vouch(now)
	return ok
}

func TestEntryIsFreshByItsOwnCheckOrByTheProof(t *testing.T) {
	v := provenAtZero()
	v.Beat(at(10), 750*ms, 760*ms)
	for name, test := range map[string]struct {
		stamp Stamp
		until Instant
	}{
		"covered":         {Stamp{AsOf: at(10)}, 1750 * ms},
		"below the floor": {Stamp{AsOf: at(9)}, bound},
		"no version":      {Stamp{}, bound},
		"another term":    {Stamp{AsOf: Position{7, 8, 10}}, bound},
		"checked later":   {Stamp{AsOf: at(10), CheckedAt: 900 * ms}, 1900 * ms},
	} {
		assert.True(t, fresh(v, test.stamp, test.until-1), name)
		assert.False(t, fresh(v, test.stamp, test.until), name)
	}
}

func TestHeartbeatProvesNothingUntilItsMessagesAreHeard(t *testing.T) {
	v := provenAtZero()
	v.Beat(at(12), 250*ms, 260*ms)
	v.Hear(at(11))
	assert.Equal(t, Proof{at(10), 0}, v.Proof())
	assert.Equal(t, News{Proof: true}, v.Hear(at(12)))
	assert.Equal(t, Proof{at(10), 250 * ms}, v.Proof())
}

func TestSkippedMessageRaisesTheFloor(t *testing.T) {
	v := provenAtZero()
	assert.True(t, v.Hear(at(12)).Gap)
	assert.Equal(t, News{}, v.Hear(at(11)))
	assert.Equal(t, News{}, v.Hear(Position{7, 8, 99}), "only a heartbeat changes the term")
	assert.Equal(t, at(12), v.Proof().Floor)
}

func TestMessagesThatNeverComeRaiseTheFloorAndThenResubscribe(t *testing.T) {
	v := provenAtZero()
	v.Beat(at(11), 250*ms, 251*ms)
	assert.Equal(t, News{Proof: true, Gap: true}, v.Beat(at(12), 500*ms, 501*ms))
	assert.Equal(t, Proof{at(11), 250 * ms}, v.Proof())
	assert.True(t, v.Beat(at(12), 750*ms, 751*ms).Deaf)
}

func TestProofCoversNoEntryFromAnEarlierEpoch(t *testing.T) {
	v := provenAtZero()
	assert.True(t, v.Beat(Position{8, 8, 1}, 250*ms, 251*ms).NewEpoch)
	assert.False(t, fresh(v, Stamp{AsOf: at(10)}, bound))
}

func TestRedisIsTrustedOnlyAWhileAfterAnOutage(t *testing.T) {
	v := provenAtZero()
	require.True(t, trusted(v, bound-1))
	require.False(t, trusted(v, bound))
	for now := 5000 * ms; now < 7000*ms; now += 250 * ms {
		v.Beat(at(10), now, now)
		require.False(t, trusted(v, now))
		require.Zero(t, v.Proof().ProvenAt)
	}
	v.Beat(at(10), 7000*ms, 7001*ms)
	checkedAt, ok := v.Vouch(7100 * ms)
	assert.True(t, ok)
	assert.Equal(t, 7000*ms, checkedAt)
}

func TestFailedHeartbeatLeavesTimeForReplays(t *testing.T) {
	v := provenAtZero()
	v.Miss(260 * ms)
	v.Beat(at(10), 500*ms, 501*ms)
	assert.False(t, trusted(v, 502*ms))
	v.Beat(at(10), 760*ms, 761*ms)
	assert.True(t, trusted(v, 762*ms))
}
