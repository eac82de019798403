package latency

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestPercentilesAreWithinOnePercent(t *testing.T) {
	var h Histogram
	assert.Equal(t, "none measured", h.Summary().String())
	for ms := range 1000 {
		h.Record(time.Duration(ms+1) * time.Millisecond)
	}
	s := h.Summary()
	assert.InEpsilon(t, 500*time.Millisecond, s.P50, 0.01)
	assert.InEpsilon(t, 990*time.Millisecond, s.P99, 0.01)
	assert.InEpsilon(t, time.Second, s.Max, 0.01)
}

func TestDurationsOutOfRangeStillCount(t *testing.T) {
	var h Histogram
	h.Record(-time.Second)
	h.Record(time.Hour)
	assert.EqualValues(t, 2, h.Summary().Count)
	assert.InEpsilon(t, longest, h.Summary().Max, 0.01)
}

func TestWindowShowsOnlyTheLastWholeSecond(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var w Window
		w.Record(time.Millisecond)
		for _, want := range []int64{0, 1, 0} {
			assert.Equal(t, want, w.Summary().Count)
			time.Sleep(time.Second)
		}
	})
}
