package follow

import (
	"context"
	"fmt"
	"sync"

	"github.com/tiercache/tiercache/internal/loads"
)

// The most that one transaction may invalidate in one target before that becomes a Clear,
// and the most that its columns may take in all. More keys would hold up the commits behind
// them for about a second. A tag is a write to every partition, and so weighs more than a key.
const (
	maxWeight = 50_000
	tagWeight = 50
	maxBytes  = 16 << 20
)

// changes is what some rows call for. The zero value is empty.
type changes struct {
	rows    map[*rule]map[string]struct{} // packed columns
	cleared map[*target]string            // the reason, or "" if a rule asks for it
	weights map[*target]int
	weight  int // of all targets
	bytes   int
}

func (c *changes) empty() bool { return len(c.rows) == 0 && len(c.cleared) == 0 }

func (c *changes) add(r *rule, packed string) {
	if _, cleared := c.cleared[r.target]; cleared {
		return
	}
	if _, known := c.rows[r][packed]; known {
		return
	}
	if c.rows == nil {
		c.rows, c.weights = map[*rule]map[string]struct{}{}, map[*target]int{}
	}
	if c.rows[r] == nil {
		c.rows[r] = map[string]struct{}{}
	}
	weight := 1
	if r.action == invalidateTag {
		weight = tagWeight
	}
	c.rows[r][packed] = struct{}{}
	c.weights[r.target] += weight
	c.weight += weight
	c.bytes += len(packed)
}

// limit turns a target's keys into a Clear if there are too many.
func (c *changes) limit(r *rule) {
	if c.weights[r.target] > maxWeight || c.bytes > maxBytes {
		c.clear(r.target, fmt.Sprintf("one transaction changed too many rows of %q", r.table))
	}
}

// clear replaces a target's keys and tags with a Clear.
func (c *changes) clear(t *target, reason string) {
	if _, cleared := c.cleared[t]; cleared {
		return
	}
	if c.cleared == nil {
		c.cleared = map[*target]string{}
	}
	c.cleared[t] = reason
	c.weight -= c.weights[t]
	delete(c.weights, t)
	for r, rows := range c.rows {
		if r.target == t {
			for packed := range rows {
				c.bytes -= len(packed)
			}
			delete(c.rows, r)
		}
	}
}

// take moves other's changes into c.
func (c *changes) take(other *changes) {
	if c.empty() {
		*c, *other = *other, changes{}
		return
	}
	for t, reason := range other.cleared {
		c.clear(t, reason)
	}
	for r, rows := range other.rows {
		for packed := range rows {
			c.add(r, packed)
		}
	}
	*other = changes{}
}

// apply makes the invalidations, for all targets at once. Their commits must be visible.
func (c *changes) apply(ctx context.Context, report *reporter) {
	lists := map[*rule]keyList{}
	for r, rows := range c.rows {
		list, err := r.keysOf(rows)
		if lists[r] = list; err != nil {
			c.clear(r.target, fmt.Sprintf("in table %q, %v", r.table, err))
		}
	}
	var sent sync.WaitGroup
	for r, rows := range c.rows {
		report.invalidations.Add(uint64(len(rows)))
		sent.Go(func() {
			// The cache's own Key function runs in here.
			if err := loads.Guard("its Key function", func() error { lists[r].invalidate(ctx); return nil }); err != nil {
				clearTarget(ctx, r.target, err.Error(), report)
			}
		})
	}
	for t, reason := range c.cleared {
		sent.Go(func() { clearTarget(ctx, t, reason, report) })
	}
	sent.Wait()
}

func clearTarget(ctx context.Context, t *target, reason string, report *reporter) {
	_ = t.Clear(ctx) // as in listOf.invalidate
	report.cleared(t, reason)
}

func (r *rule) keysOf(rows map[string]struct{}) (keyList, error) {
	list := r.newList()
	return list, loads.Guard("a rule's function", func() error {
		for packed := range rows {
			input, err := r.decoder.decode(packed)
			if err != nil {
				return err
			}
			list.add(input)
		}
		return nil
	})
}
