package tiered

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/tiercache/tiercache/remote"
	"github.com/tiercache/tiercache/versioning"
)

// probeEvery is the longest time between heartbeats while Redis is down, so
// that every node replays well within the wait after an outage.
const probeEvery = 250 * time.Millisecond

// heartbeats sends heartbeats until Close, and signals when the first have ended.
func (c *Cache[K, V]) heartbeats(first signal) {
	opening := c.beatAll()
	c.work.Go(func() {
		opening.Wait()
		first.send()
	})
	interval := versioning.BeatInterval(c.opts.MaxStaleness)
	tick := min(interval, probeEvery)
	ticksPerBeat := int64(interval / tick)
	for {
		select {
		case <-c.life.Done():
			return
		case <-c.wakeBeat:
		case <-time.After(tick - time.Since(c.conn.opened)%tick):
			if int64(time.Since(c.conn.opened)/tick)%ticksPerBeat != 0 && c.report.fault(faultRedis) == nil {
				continue
			}
		}
		c.beatAll()
	}
}

// beatAll starts a heartbeat for each partition that has none under way, a
// goroutine for each server.
func (c *Cache[K, V]) beatAll() *sync.WaitGroup {
	var started sync.WaitGroup
	for _, partitions := range c.store.Servers() {
		if beats := c.claimBeats(partitions); len(beats) > 0 {
			started.Add(1)
			c.work.Go(func() {
				defer started.Done()
				c.beat(beats)
			})
		}
	}
	return &started
}

func (c *Cache[K, V]) claimBeats(partitions []int) (beats []remote.Beat) {
	c.mu.Lock()
	defer c.unlock()
	cleared := c.queue.Len() == 0
	for _, i := range partitions {
		if p := &c.parts[i]; !p.beating {
			p.beating = true
			b := remote.Beat{Partition: i}
			if cleared {
				b.Cleared = p.departed
			}
			beats = append(beats, b)
		}
	}
	return beats
}

// beat sends heartbeats that claimBeats gave, and counts their answers.
func (c *Cache[K, V]) beat(beats []remote.Beat) {
	sentAt := c.now()
	c.store.Beat(beats)
	c.report.heartbeats.Add(uint64(len(beats)))

	c.mu.Lock()
	now := c.now()
	conflict := c.noteRivalsLocked(beats, now)
	var news []versioning.News
	for _, b := range beats {
		p := &c.parts[b.Partition]
		p.beating = false
		if b.Err != nil {
			p.view.Miss(now)
			continue
		}
		if b.Settling {
			p.view.Distrust(now + 1)
		}
		if b.Orphaned {
			c.queue.Add(versioning.Write{Partition: b.Partition, Op: versioning.OpClear})
		}
		p.filterTTL, c.changed = b.FilterTTL, true
		if n := p.view.Beat(b.At, sentAt, now); n.Gap {
			news = append(news, n)
		}
	}
	pending, unmarked, rebuild := c.queue.Len() > 0, len(c.unmarkedLocked()) > 0, c.filterDueLocked(now)
	c.unlock()

	for _, n := range news {
		c.react(n)
	}
	c.report.setFault(faultPartitions, conflict)
	if pending || unmarked {
		c.wakeReplay.send()
	}
	if !pending && c.partitionsDown() == 0 {
		c.report.setFault(faultRedis, nil)
	}
	if rebuild {
		c.filter.wake.send()
	}
}

var errRivalsLeft = errors.New("nodes with another partition count have written to this cache, which is being cleared")

// noteRivalsLocked deals with nodes that use another partition count. Their
// writes pass this node's partitions by, so Redis is not trusted while there are
// any, and once they have gone it is cleared.
func (c *Cache[K, V]) noteRivalsLocked(beats []remote.Beat, now versioning.Instant) (conflict error) {
	for _, b := range beats {
		p := &c.parts[b.Partition]
		if b.Err != nil {
			continue
		}
		if b.Departed != "" && b.Departed != p.departed {
			for _, w := range c.everywhere(versioning.OpClear, "") {
				c.queue.Add(w)
			}
		}
		p.rival, p.departed = b.Rival, b.Departed
	}
	for i := range c.parts {
		if p := &c.parts[i]; p.rival != 0 {
			conflict = fmt.Errorf("another node uses %d partitions and this one %d; set the same Remote.Partitions on all", p.rival, len(c.parts))
			break
		} else if p.departed != "" {
			conflict = errRivalsLeft
		}
	}
	if conflict != nil {
		for i := range c.parts {
			c.parts[i].view.Distrust(now + versioning.Recovery(c.opts.MaxStaleness))
		}
	}
	return conflict
}

// partitionsDown counts the partitions whose calls the breaker has stopped.
func (c *Cache[K, V]) partitionsDown() (n int) {
	for i := range c.parts {
		if !c.store.Readable(i) {
			n++
		}
	}
	return n
}

func (c *Cache[K, V]) onRedisCall(op string, took time.Duration, err error) {
	c.report.redisCall(op, took, err)
	if err != nil && c.partitionsDown() > 0 {
		c.report.setFault(faultRedis, err)
	}
}
