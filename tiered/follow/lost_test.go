package follow_test

import (
	"testing"
	"time"

	"github.com/alicebob/miniredis/v2"
	"github.com/stretchr/testify/assert"

	"github.com/tiercache/tiercache/tiered/follow"
)

// withShard returns the site with another Redis, which stands for one shard of a cluster.
func (s site) withShard() site {
	s.redis = miniredis.RunT(s)
	return s
}

// splitNode starts a node whose record is in the site's Redis, and whose items are in the shard.
func (s site) splitNode(shard site, tweaks ...func(*options)) (*cache, *follow.Follower) {
	first, items := s.cache(named("first")), shard.cache(tweaks...)
	return items, s.follow(follow.Tables{"items": {follow.Key(first, "id"), follow.Key(items, "id")}})
}

const partitionKey = "item:{3560}:partition"

// The leader and the reader each take another server for the shard's primary.
func TestWatermarkDoesNotCountOnAServerThatLacksTheInvalidations(t *testing.T) {
	for name, sameEpoch := range map[string]bool{"in the same epoch": true, "in another epoch": false} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			leaders, readers := s.withShard(), s.withShard()
			c, _ := s.splitNode(leaders)
			cached(s, c, 1, "old")
			if fields, _ := leaders.redis.HKeys(partitionKey); sameEpoch {
				for _, field := range fields {
					readers.redis.HSet(partitionKey, field, leaders.redis.HGet(partitionKey, field))
				}
			}
			cached(s, readers.cache(), 1, "old")
			reader, f := s.splitNode(readers, fromCommit)
			s.get(reader, 1)

			s.db.set(1, "new")
			committed := time.Now()
			s.eventually(func() bool { return time.Since(committed) > f.Stats().Lag+bound }, "the watermark passes the commit")
			s.keepsReading(reader, "new")
		})
	}
}

func TestDeferredInvalidationHoldsBackTheCheckpointAndTheWatermark(t *testing.T) {
	s := newSite(t)
	shard := s.withShard()
	c, f := s.splitNode(shard)
	cached(s, c, 1, "old")
	shard.redis.Close()
	s.db.set(1, "new")
	s.eventually(func() bool { return c.Stats().DeferredNow > 0 && f.Stats().Lag > bound }, "the invalidation waits, and so does the watermark")
	s.db.with(func() { assert.NotEqual(t, "1", s.db.confirms) })

	assert.NoError(t, shard.redis.Restart())
	cached(s, c, 1, "new")
	s.confirmed("1")
}
