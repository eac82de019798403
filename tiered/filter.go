package tiered

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/tiercache/tiercache/remote"
	"github.com/tiercache/tiercache/versioning"
)

const (
	// rebuildShare is the part of the filter's TTL, as a divisor, in which it is rebuilt.
	rebuildShare = 4

	// After a build, the next waits this many times its length, and buildRest at
	// least, so that frequent Clears do not keep the database scanning. The rest
	// doubles up to maxBuildRest while builds fail.
	buildRestFactor = 4
	buildRest       = time.Second
	maxBuildRest    = time.Minute

	// seizeAttempts is how often RebuildFilter starts over when another node displaces it.
	seizeAttempts = 3
)

// filter is a node's part in keeping the Bloom filter built. Reads and writes
// use the filter inside their scripts, and need nothing from here.
type filter struct {
	size remote.FilterSize
	wake signal
	turn signal // full while this node builds
}

// RebuildFilter builds the Bloom filter anew from Filter.Keys, while the old one
// goes on serving. The cache does so by itself when the filter is missing or
// old; call this to wait for a filter, or after adding rows behind the cache's back.
func (c *Cache[K, V]) RebuildFilter(ctx context.Context) (err error) {
	if c.opts.Filter.Keys == nil {
		return optionError("Filter.Keys", errors.New("is not set"))
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(c.life, func() { cancel(ErrClosed) })()
	for range seizeAttempts {
		if c.isClosed() {
			return ErrClosed
		}
		if err = c.buildFilter(ctx, true); !errors.Is(err, remote.ErrBuildLost) {
			break
		}
	}
	return err
}

func (c *Cache[K, V]) filterDueLocked(now versioning.Instant) bool {
	if c.opts.Filter.Keys == nil {
		return false
	}
	for i := range c.parts {
		if _, ok := c.vouchLocked(i, now); ok && c.parts[i].filterTTL < c.opts.Filter.TTL/rebuildShare {
			return true
		}
	}
	return false
}

// filterBuilds builds the filter whenever a heartbeat finds it due, until Close.
func (c *Cache[K, V]) filterBuilds() {
	rest := buildRest
	for {
		select {
		case <-c.life.Done():
			return
		case <-c.filter.wake:
		}
		start := c.now()
		switch err := c.buildFilter(c.life, false); {
		case c.isClosed():
			return
		case err == nil || errors.Is(err, remote.ErrBuildLost) || errors.Is(err, ErrUnavailable):
			rest = buildRest
		default:
			c.report.setFault(faultFilter, err)
			rest = min(2*rest, maxBuildRest)
		}
		sleep(c.life, max(jitter(rest), buildRestFactor*(c.now()-start)))
	}
}

// buildFilter makes one build. Unless seize is set, it does nothing if the
// filter is no longer due, and gives way to another node's build.
func (c *Cache[K, V]) buildFilter(ctx context.Context, seize bool) error {
	select {
	case c.filter.turn <- struct{}{}:
		defer func() { <-c.filter.turn }()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	c.mu.Lock()
	due := c.filterDueLocked(c.now())
	c.unlock()
	if !due && !seize {
		c.report.setFault(faultFilter, nil)
		return nil
	}

	build, err := c.store.StartBuild(c.filter.size, seize)
	if err != nil {
		return buildError(err)
	}
	if err := c.listKeys(ctx, build); err != nil {
		build.Abandon()
		return err
	}
	if err := build.Finish(c.opts.Filter.TTL); err != nil {
		build.Abandon()
		return buildError(err)
	}

	c.mu.Lock()
	for i := range c.parts {
		c.parts[i].filterTTL = c.opts.Filter.TTL
	}
	c.unlock()
	c.report.filterBuilds.Add(1)
	c.report.setFault(faultFilter, nil)
	return nil
}

func buildError(err error) error {
	if errors.Is(err, remote.ErrBuildLost) {
		return fmt.Errorf("tiered: %w", err)
	}
	return fmt.Errorf("%w: %w", ErrUnavailable, err)
}

// listKeys adds all of Filter.Keys to a build, and keeps the build alive meanwhile.
func (c *Cache[K, V]) listKeys(ctx context.Context, build *remote.Build) error {
	var extending sync.WaitGroup
	defer extending.Wait()
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	extending.Go(func() {
		for sleep(ctx, remote.BuildLife/4) {
			if err := build.Extend(); err != nil {
				cancel(buildError(err))
			}
		}
	})

	sleep(ctx, c.opts.Consistency.ReplicaLag) // until the listing shows every row written before the start
	err := guard("Filter.Keys", func() error {
		for id, err := range c.opts.Filter.Keys(ctx) {
			if err != nil {
				return fmt.Errorf("tiered: Filter.Keys: %w", err)
			}
			if ctx.Err() != nil {
				break
			}
			if k, err := c.keyOf(id); err == nil { // a key that is too long cannot be read either
				build.Add(k.Key)
			}
		}
		return nil
	})
	if ctx.Err() != nil { // an iterator may end early without saying so
		return context.Cause(ctx)
	}
	return err
}
