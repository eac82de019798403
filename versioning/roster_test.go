package versioning

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

func reported(age time.Duration) Roster { return Roster{Age: age, Complete: true} }

func TestPausedNodeTrustsAtOnceIfOthersKeptReporting(t *testing.T) {
	for name, test := range map[string]struct {
		others Roster
		want   bool
	}{
		"alone":                    {reported(0), true},
		"others reported":          {reported(250 * ms), true},
		"one is silent, or unsent": {reported(600 * ms), false},
		"some may be missing":      {Roster{}, false},
	} {
		v := provenAtZero()
		v.BeatWithRoster(at(10), 1500*ms, 1501*ms, test.others)
		assert.Equal(t, test.want, trusted(v, 1501*ms), name)
		assert.Equal(t, test.want, fresh(v, Stamp{AsOf: at(10)}, 1501*ms), name)
		assert.Equal(t, !test.want, v.Waiting(), name)
	}
}

func TestWaitAfterAnOutageEndsWhenAllHaveReportedSince(t *testing.T) {
	v := provenAtZero()
	v.Miss(1400 * ms)
	for _, step := range []struct {
		why        string
		sentAt     Instant
		others     Roster
		wantsTrust bool
	}{
		{"a node that started meanwhile has had no time to appear", 1500 * ms, reported(0), false},
		{"a report is from before the miss", 1650 * ms, reported(300 * ms), false},
		{"all are from after it", 1700 * ms, reported(100 * ms), true},
		{"a silence with no outage starts no wait", 1950 * ms, reported(time.Hour), true},
	} {
		v.BeatWithRoster(at(10), step.sentAt, step.sentAt+ms, step.others)
		assert.Equal(t, step.wantsTrust, trusted(v, step.sentAt+ms), step.why)
	}
}

func TestWaitForADeadNodeEndsAfterTheRecoveryTime(t *testing.T) {
	v := provenAtZero()
	for now := 2 * time.Second; now <= 4250*ms; now += 250 * ms {
		v.BeatWithRoster(at(10), now, now, reported(now))
		assert.Equal(t, now >= 4*time.Second, trusted(v, now), now)
	}
}

func TestRosterEndsNoOtherDistrust(t *testing.T) {
	v := provenAtZero()
	v.Distrust(2 * time.Second)
	v.BeatWithRoster(at(10), 250*ms, 251*ms, reported(0))
	assert.False(t, trusted(v, 251*ms))
	assert.False(t, v.Waiting())
}

func TestNewNodeWaitsForSilentNodesOnlyOnAServerWithNoID(t *testing.T) {
	for _, anonymous := range []bool{false, true} {
		v := NewView(bound, bound)
		v.BeatWithRoster(at(10), 0, ms, Roster{Age: 5 * time.Second, Complete: true, Anonymous: anonymous})
		assert.Equal(t, !anonymous, trusted(&v, ms))
	}
}

func TestSuspectServerWithNoIDIsCurrentOnlyAsOfTheOldestReport(t *testing.T) {
	for _, suspect := range []bool{false, true} {
		v := provenAtZero()
		const lastReport = 5 * time.Second // of a node that then writes to the old primary
		for now := 250 * ms; now <= 8*time.Second; now += 250 * ms {
			if suspect && now == lastReport {
				v.Suspect(now)
			}
			v.BeatWithRoster(at(10), now, now, Roster{Age: max(now-lastReport, 0), Complete: true, Anonymous: true})
			inDoubt := suspect && now >= lastReport+bound && now < lastReport+minRecovery
			assert.Equal(t, !inDoubt, fresh(v, Stamp{AsOf: at(10)}, now), now)
		}
	}
}

func TestEarlyHeartbeatLeavesTimeForTheLastOnesMessages(t *testing.T) {
	v := provenAtZero()
	v.Beat(at(11), 250*ms, 251*ms)
	assert.False(t, v.Beat(at(11), 275*ms, 276*ms).Gap)
	assert.True(t, v.Beat(at(11), 500*ms, 501*ms).Gap)
}
