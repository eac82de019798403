package metric

import "github.com/tiercache/tiercache/tiered"

// A Histogram is the distribution of one kind of event's Duration.
type Histogram struct {
	Info
	Kind    tiered.EventKind
	ByOp    bool      // it has a series for each Event.Op
	Buckets []float64 // upper bounds
}

// Bounds in seconds. They include the default read budget, write budget,
// staleness bound and load timeout, so that a share past each can be read off.
var (
	networkBuckets  = []float64{.0001, .00025, .0005, .001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5}
	databaseBuckets = []float64{.0005, .001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10}
	sweepBuckets    = []float64{.01, .1, 1, 10, 30}
)

// Histograms returns every histogram.
func Histograms() []Histogram {
	return []Histogram{
		{Info{"load_duration", Seconds, "How long a call of the loader took."}, tiered.EventLoad, true, databaseBuckets},
		{Info{"redis_call_duration", Seconds, "How long a round trip to Redis took."}, tiered.EventRedisCall, true, networkBuckets},
		{Info{"propagation_delay", Seconds, "From a write, by Redis's clock, until this node had applied it."}, tiered.EventMessage, false, networkBuckets},
		{Info{"sweep_duration", Seconds, "How long a sweep took."}, tiered.EventSweep, false, sweepBuckets},
	}
}
