package versioning

import "slices"

// maxTagCuts bounds the tags that a partition remembers. Past it the older
// half is forgotten, and tagged entries from before those cuts are void.
const maxTagCuts = 4096

// Cuts remembers the writes that void many entries at once, Clear and tags, so
// that no scan is needed. Each advances a local tick. An entry whose stamp has
// an older tick is held against the cuts once, when it is next read.
type Cuts struct {
	tick      uint64
	all       cut
	tags      map[string]cut
	forgotten uint64 // the newest tick among the tags no longer in the map
}

// A cut voids entries begun before tick, unless they saw the write at at.
type cut struct {
	tick   uint64
	at     Position
	always uint64 // entries begun before this tick are void whatever they saw
}

func (c cut) add(tick uint64, at Position) cut {
	if !at.Includes(c.at) {
		c.always = c.tick
	}
	c.tick, c.at = tick, at
	return c
}

func (c cut) voids(s *Stamp) bool {
	return s.Tick < c.always || s.Tick < c.tick && !s.AsOf.Includes(c.at)
}

// Tick returns the tick for a read that begins now.
func (c *Cuts) Tick() uint64 { return c.tick }

// Clear voids every entry that has not seen the write at the given position.
func (c *Cuts) Clear(at Position) {
	c.tick++
	c.all = c.all.add(c.tick, at)
}

// Tag is like Clear for the entries that have the tag.
func (c *Cuts) Tag(tag string, at Position) {
	if c.tags == nil {
		c.tags = map[string]cut{}
	}
	c.tick++
	c.tags[tag] = c.tags[tag].add(c.tick, at)
	if len(c.tags) > maxTagCuts {
		c.forgetOlderHalf()
	}
}

func (c *Cuts) forgetOlderHalf() {
	ticks := make([]uint64, 0, len(c.tags))
	for _, t := range c.tags {
		ticks = append(ticks, t.tick)
	}
	slices.Sort(ticks)
	c.forgotten = ticks[len(ticks)/2]
	for tag, t := range c.tags {
		if t.tick <= c.forgotten {
			delete(c.tags, tag)
		}
	}
}

// Void reports whether an entry with these tags has been cut.
func (c *Cuts) Void(s *Stamp, tags []string) bool {
	if s.Tick == c.tick {
		return false
	}
	return c.all.voids(s) || slices.ContainsFunc(tags, func(tag string) bool {
		return s.Tick < c.forgotten || c.tags[tag].voids(s)
	})
}
