package tieredprom

import (
	"errors"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/tiercache/tiercache/tiered"
	"github.com/tiercache/tiercache/tiered/internal/metric"
)

// A collector shows the cache that has one name in a registry.
type collector struct {
	descs  []*prometheus.Desc // in the order of metric.All
	source atomic.Pointer[source]
}

// A source is one cache and the histograms of its events.
type source struct {
	cache   tiered.Monitor
	timings timings
}

func newCollector(cache string, s *source) *collector {
	c := &collector{}
	c.source.Store(s)
	for _, sample := range metric.All() {
		name, labels := nameOf(sample.Info), prometheus.Labels{"cache": cache}
		if !sample.Gauge {
			name += "_total"
		}
		if sample.Tier != "" {
			labels["tier"] = sample.Tier
		}
		c.descs = append(c.descs, prometheus.NewDesc(name, sample.Help, nil, labels))
	}
	return c
}

func nameOf(m metric.Info) string {
	if m.Unit == metric.Count {
		return "tiercache_" + m.Name
	}
	return "tiercache_" + m.Name + "_" + string(m.Unit)
}

// takeOver shows s in place of a cache that has been closed.
func (c *collector) takeOver(s *source) error {
	if old := c.source.Load(); old.cache.Health().Ready || !c.source.CompareAndSwap(old, s) {
		return errors.New("the registry has an open cache of that name; label each node with prometheus.WrapRegistererWith")
	}
	return nil
}

func (c *collector) Describe(out chan<- *prometheus.Desc) {
	for _, desc := range c.descs {
		out <- desc
	}
	for _, t := range c.source.Load().timings {
		t.Describe(out)
	}
}

func (c *collector) Collect(out chan<- prometheus.Metric) {
	s := c.source.Load()
	for i, sample := range metric.Read(s.cache) {
		kind := prometheus.CounterValue
		if sample.Gauge {
			kind = prometheus.GaugeValue
		}
		out <- prometheus.MustNewConstMetric(c.descs[i], kind, sample.Value)
	}
	for _, t := range s.timings {
		t.Collect(out)
	}
}

// timings holds a histogram for each kind of event that has one.
type timings map[tiered.EventKind]timing

type timing struct {
	*prometheus.HistogramVec
	byOp bool
}

func newTimings(cache string) timings {
	all := timings{}
	for _, h := range metric.Histograms() {
		var labels []string
		if h.ByOp {
			labels = []string{"op"}
		}
		all[h.Kind] = timing{prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: nameOf(h.Info), Help: h.Help, Buckets: h.Buckets, ConstLabels: prometheus.Labels{"cache": cache},
		}, labels), h.ByOp}
	}
	return all
}

func (all timings) observe(e tiered.Event) {
	switch t, ok := all[e.Kind]; {
	case t.byOp:
		t.WithLabelValues(e.Op).Observe(e.Duration.Seconds())
	case ok:
		t.WithLabelValues().Observe(e.Duration.Seconds())
	}
}
