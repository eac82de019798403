package versioning

import (
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestClaimIsKeptUntilAHeartbeatHasPresentedIt(t *testing.T) {
	var w Witness
	next := Position{7, 8, 4}
	w.Saw(at(5), true)
	w.Saw(at(3), false)
	presented := w.Claims()
	w.Saw(at(6), false)
	w.Saw(next, false)
	assert.False(t, w.Settle(presented, next))
	assert.Equal(t, []Position{at(6), next}, w.Claims())
	assert.False(t, w.Settle(w.Claims(), next))
	assert.Equal(t, []Position{next}, w.Claims())
}

func TestOnlyAWriterMustClearAfterANewEpoch(t *testing.T) {
	for _, wrote := range []bool{false, true} {
		var w Witness
		w.Saw(at(5), wrote)
		assert.Equal(t, wrote, w.Settle(w.Claims(), Position{9, 9, 1}))
	}
}

func TestTooManyTermsBecomeOneClaimThatCannotBeMet(t *testing.T) {
	var w Witness
	for term := range uint64(maxClaims + 1) {
		w.Saw(Position{7, 7 + term, 1}, false)
	}
	assert.Equal(t, []Position{{Epoch: 7, Seq: math.MaxInt64}}, w.Claims())
}
