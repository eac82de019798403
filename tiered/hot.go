package tiered

import "github.com/tiercache/tiercache/versioning"

// hotFrequency is the estimate of recent use, out of 15, from which a key is hot.
const hotFrequency = 12

func (c *Cache[K, V]) isHot(k key[K]) bool { return c.tier.frequency(k) >= hotFrequency }

// HotKeys lists up to n keys that this node has read often of late, the hottest
// first. The count behind it stops at 15, so the very hottest keys tie. It takes
// time in proportion to the size of the local tier.
func (c *Cache[K, V]) HotKeys(n int) []K {
	var hot []K
	for e := range c.tier.hottest() {
		if len(hot) >= n || !c.isHot(e.key) {
			break
		}
		if c.holds(e) {
			hot = append(hot, e.key.id)
		}
	}
	return hot
}

// takesHotTTL reports whether Values.HotTTL applies to a key.
func (c *Cache[K, V]) takesHotTTL(k key[K]) bool { return c.opts.Values.HotTTL > 0 && c.isHot(k) }

// pastHotTTL reports whether an entry has become too old because its key turned hot.
func (c *Cache[K, V]) pastHotTTL(e *entry[K, V], now versioning.Instant) bool {
	return now-e.loadedAt >= c.opts.Values.HotTTL && c.takesHotTTL(e.key)
}
