// Package tieredotel exports caches to OpenTelemetry: [New] for metrics and
// [Tracing] for spans. Either works without the other. The names are listed in
// docs/observability.md.
package tieredotel

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"go.opentelemetry.io/otel/attribute"
	otelmetric "go.opentelemetry.io/otel/metric"

	"github.com/tiercache/tiercache/tiered"
	"github.com/tiercache/tiercache/tiered/internal/metric"
)

const (
	scope  = "github.com/tiercache/tiercache/tiered/tieredotel"
	prefix = "tiercache."
)

var units = map[metric.Unit]string{metric.Seconds: "s", metric.Bytes: "By"}

// New is [tiered.New] for a cache whose stats, health and latencies go to a
// provider, such as otel.GetMeterProvider(). Every point has the cache's name
// in the attribute "cache", and any attrs. Two caches of one name in one process
// need attrs to tell them apart. Its indexes and lists have their own names.
//
// A closed cache is collected once more, with tiercache.ready at 0, and then let go.
func New[K comparable, V any](provider otelmetric.MeterProvider, opts tiered.Options[K, V], attrs ...attribute.KeyValue) (*tiered.Cache[K, V], error) {
	if provider == nil {
		return nil, errors.New("tieredotel: the meter provider is nil")
	}
	m := meter{provider.Meter(scope), slices.Clone(attrs)}
	observer, err := m.timings()
	if err != nil {
		return nil, fmt.Errorf("tieredotel: %w", err)
	}
	observer.Attach = m.watch
	opts.Observers = append(slices.Clip(opts.Observers), observer)
	cache, err := tiered.New(opts)
	if err != nil {
		return nil, err
	}
	if err := m.watch(cache); err != nil {
		return nil, errors.Join(fmt.Errorf("tieredotel: %w", err), cache.Close())
	}
	return cache, nil
}

// A meter makes the instruments of one cache and of its indexes and lists.
type meter struct {
	otelmetric.Meter
	attrs []attribute.KeyValue
}

// with returns the attributes for a cache, and one more unless its value is empty.
func (m meter) with(cache, key, value string) otelmetric.MeasurementOption {
	attrs := append(slices.Clip(m.attrs), attribute.String("cache", cache))
	if value != "" {
		attrs = append(attrs, attribute.String(key, value))
	}
	return otelmetric.WithAttributes(attrs...)
}

// timings returns the observer that fills the histograms.
func (m meter) timings() (tiered.Observer, error) {
	recorders := map[tiered.EventKind]func(tiered.Event){}
	for _, h := range metric.Histograms() {
		histogram, err := m.Float64Histogram(prefix+h.Name, otelmetric.WithDescription(h.Help),
			otelmetric.WithUnit(units[h.Unit]), otelmetric.WithExplicitBucketBoundaries(h.Buckets...))
		if err != nil {
			return tiered.Observer{}, err
		}
		recorders[h.Kind] = func(e tiered.Event) {
			if !h.ByOp {
				e.Op = ""
			}
			histogram.Record(context.Background(), e.Duration.Seconds(), m.with(e.Cache, "op", e.Op))
		}
	}
	return tiered.Observer{Event: func(e tiered.Event) {
		if record := recorders[e.Kind]; record != nil {
			record(e)
		}
	}}, nil
}

// watch has a cache's stats read at each collection.
func (m meter) watch(cache tiered.Monitor) error {
	var instruments []otelmetric.Float64Observable // in the order of metric.All
	var observables []otelmetric.Observable
	for _, sample := range metric.All() {
		instrument, err := m.instrument(sample)
		if err != nil {
			return err
		}
		instruments, observables = append(instruments, instrument), append(observables, instrument)
	}

	registered := make(chan otelmetric.Registration, 1)
	registration, err := m.RegisterCallback(func(_ context.Context, o otelmetric.Observer) error {
		closed := !cache.Health().Ready
		for i, sample := range metric.Read(cache) {
			o.ObserveFloat64(instruments[i], sample.Value, m.with(cache.Name(), "tier", sample.Tier))
		}
		if closed {
			select {
			case r := <-registered:
				go func() { _ = r.Unregister() }() // it needs a lock that the collection holds
			default:
			}
		}
		return nil
	}, observables...)
	registered <- registration
	return err
}

func (m meter) instrument(s metric.Sample) (otelmetric.Float64Observable, error) {
	help, unit := otelmetric.WithDescription(s.Help), otelmetric.WithUnit(units[s.Unit])
	if s.Gauge {
		return m.Float64ObservableGauge(prefix+s.Name, help, unit)
	}
	return m.Float64ObservableCounter(prefix+s.Name, help, unit)
}
