package versioning

import "slices"

// maxTags bounds the invalidated tags that a partition remembers. Past it the
// older half is forgotten, and every tagged entry from before those writes is
// void.
const maxTags = 4096

// Cuts remembers bulk invalidations: the writes that void many entries at once,
// which are Clear and writes to tags. Each one starts a new generation, counted on
// this node alone. Nothing is scanned. Instead, an entry whose [Stamp] has an
// older generation is checked with [Cuts.Void] when it is next read.
type Cuts struct {
	generation uint64
	all        bulkInvalidation // Clears
	tags       map[string]bulkInvalidation
	forgotten  uint64 // the newest generation among the tags no longer in the map
}

// A bulkInvalidation sums up the Clears, or the writes to one tag. It voids the
// entries from earlier generations, except those read at a position that includes
// the write. The exception matters because a node applies its own write twice: at
// once, and again when its message arrives.
type bulkInvalidation struct {
	generation uint64   // of the latest write
	at         Position // of the latest write
	always     uint64   // entries from before this generation are void whatever they saw
}

// add records one more write. If that write's position does not include the last
// one's, seeing it says nothing of the last, which from now on voids without
// exception.
func (c bulkInvalidation) add(generation uint64, at Position) bulkInvalidation {
	if !at.Includes(c.at) {
		c.always = c.generation
	}
	c.generation, c.at = generation, at
	return c
}

func (c bulkInvalidation) voids(s *Stamp) bool {
	return s.Tick < c.always || s.Tick < c.generation && !s.AsOf.Includes(c.at)
}

// Tick returns the current generation, for the [Stamp] of a read that begins now.
func (c *Cuts) Tick() uint64 { return c.generation }

// Clear voids every entry that has not seen the write at the given position.
func (c *Cuts) Clear(at Position) {
	c.generation++
	c.all = c.all.add(c.generation, at)
}

// Tag is like Clear for the entries that have the tag.
func (c *Cuts) Tag(tag string, at Position) {
	if c.tags == nil {
		c.tags = map[string]bulkInvalidation{}
	}
	c.generation++
	c.tags[tag] = c.tags[tag].add(c.generation, at)
	if len(c.tags) > maxTags {
		c.forgetOlderHalf()
	}
}

func (c *Cuts) forgetOlderHalf() {
	generations := make([]uint64, 0, len(c.tags))
	for _, t := range c.tags {
		generations = append(generations, t.generation)
	}
	slices.Sort(generations)
	c.forgotten = generations[len(generations)/2]
	for tag, t := range c.tags {
		if t.generation <= c.forgotten {
			delete(c.tags, tag)
		}
	}
}

// Void reports whether a bulk invalidation has voided an entry with this stamp and
// these tags.
func (c *Cuts) Void(s *Stamp, tags []string) bool {
	if s.Tick == c.generation {
		return false
	}
	return c.all.voids(s) || slices.ContainsFunc(tags, func(tag string) bool {
		return s.Tick < c.forgotten || c.tags[tag].voids(s)
	})
}
