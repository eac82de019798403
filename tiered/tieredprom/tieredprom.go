// Package tieredprom exports caches to Prometheus.
//
// Call [New] in place of [tiered.New], once for each cache. Every series starts
// with "tiercache_" and has the cache's name in the label "cache". They are
// listed in docs/observability.md, and alerts.yml in this folder has alert rules.
//
// Counts are read when Prometheus scrapes, so a local hit costs nothing more.
package tieredprom

import (
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/tiercache/tiercache/tiered"
)

// New is [tiered.New] for a cache whose stats, health and latencies are
// collected by reg, such as [prometheus.DefaultRegisterer]. So are those of its
// indexes and lists, each under its own name.
//
// It fails if reg already has an open cache of that name; to run several nodes
// in one process, label each with [prometheus.WrapRegistererWith]. A closed
// cache shows its last counts and tiercache_ready 0, until a new one takes its name.
func New[K comparable, V any](reg prometheus.Registerer, opts tiered.Options[K, V]) (*tiered.Cache[K, V], error) {
	if reg == nil {
		return nil, errors.New("tieredprom: the registerer is nil")
	}
	var attached sync.Map // the timings of indexes and lists, by name
	own := newTimings(opts.Name)
	opts.Observers = append(slices.Clip(opts.Observers), tiered.Observer{
		Event: func(e tiered.Event) {
			if e.Cache == opts.Name {
				own.observe(e)
			} else if t, ok := attached.Load(e.Cache); ok {
				t.(timings).observe(e)
			}
		},
		Attach: func(m tiered.Monitor) error {
			t := newTimings(m.Name())
			attached.Store(m.Name(), t)
			return register(reg, &source{m, t})
		},
	})
	cache, err := tiered.New(opts)
	if err != nil {
		return nil, err
	}
	if err := register(reg, &source{cache, own}); err != nil {
		return nil, errors.Join(err, cache.Close())
	}
	return cache, nil
}

func register(reg prometheus.Registerer, s *source) error {
	err := reg.Register(newCollector(s.cache.Name(), s))
	if taken, ok := errors.AsType[prometheus.AlreadyRegisteredError](err); ok {
		if c, ours := taken.ExistingCollector.(*collector); ours {
			err = c.takeOver(s)
		}
	}
	if err != nil {
		return fmt.Errorf("tieredprom: cache %q: %w", s.cache.Name(), err)
	}
	return nil
}
