package callback

import (
	"sync"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
)

func closed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

func TestInsideSeesOnlyItsOwnGoroutinesCallbackAtAnyDepth(t *testing.T) {
	var tracker Tracker
	var below func(depth int) bool
	below = func(depth int) bool { return depth == 0 && tracker.Inside() || depth > 0 && below(depth-1) }
	tracker.Run(func() {
		for depth := range 200 {
			assert.True(t, below(depth), "depth %d", depth)
		}
		elsewhere := make(chan bool)
		go func() { elsewhere <- below(100) }()
		assert.False(t, <-elsewhere)
	})
	assert.False(t, tracker.Inside())
}

func TestDetachWaitsForAFunctionUntilItWaitsItself(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var tracker Tracker
		assert.True(t, closed(tracker.Detach(nil, func() {})))
		release := make(chan struct{})
		ended := tracker.Detach(nil, func() { tracker.Waiting(); <-release })
		assert.False(t, closed(ended))
		close(release)
		<-ended
	})
}

func TestStuckIsClosedWhileAnyCallbackIsBlocked(t *testing.T) {
	var tracker Tracker
	before := tracker.Stuck()
	tracker.Block()
	tracker.Block()
	tracker.Unblock()
	assert.True(t, closed(before) && closed(tracker.Stuck()))
	tracker.Unblock()
	assert.False(t, closed(tracker.Stuck()))
}

func TestFindTracesEachOfManyCallbacksToItsOwner(t *testing.T) {
	var tracker, other Tracker
	var started, ended sync.WaitGroup
	started.Add(100)
	for want := range 100 {
		ended.Go(func() {
			tracker.RunFor(want, func() {
				started.Done()
				started.Wait()
				other.Run(func() {
					_, owner := tracker.Find()
					assert.Equal(t, want, owner)
					_, owner = other.Find()
					assert.Nil(t, owner)
				})
			})
		})
	}
	ended.Wait()
}
