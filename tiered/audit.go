package tiered

import (
	"bytes"
	"context"
	"math/rand/v2"
	"reflect"
)

// maxAudits bounds the audits under way. A hit that finds no room is not audited.
const maxAudits = 16

// sample audits a share of hits, in the background.
func (c *Cache[K, V]) sample(ctx context.Context, e *entry[K, V]) {
	if rand.Float64() >= c.opts.Consistency.AuditRate || c.audits.Load() >= maxAudits || c.loadingOf(ctx) != nil {
		return
	}
	c.mu.Lock()
	defer c.unlock()
	if _, running := c.auditing[e.key.Name]; running || c.closed || len(c.auditing) >= maxAudits {
		return
	}
	c.auditing[e.key.Name] = struct{}{}
	c.audits.Add(1)
	ctx = context.WithoutCancel(ctx)
	c.work.Go(func() {
		c.audit(ctx, e)
		c.mu.Lock()
		defer c.unlock()
		delete(c.auditing, e.key.Name)
		c.audits.Add(-1)
	})
}

// audit reports an entry that differs from the database, and still does and is
// still served once a reported write would have replaced it.
func (c *Cache[K, V]) audit(ctx context.Context, e *entry[K, V]) {
	c.report.audits.Add(1)
	if !c.differs(ctx, e) {
		return
	}
	// A write may be reported a moment after its commit, so allow the bound twice.
	if !sleep(c.life, 2*c.opts.MaxStaleness+c.opts.Consistency.ReplicaLag) || !c.differs(ctx, e) {
		return
	}
	var out [1]outcome[K, V]
	if c.read(ctx, []key[K]{e.key}, CachedOnly, false, out[:]) != nil {
		return
	}
	if now := out[0].entry; now != nil && now.version == e.version && c.equal(e, row[V]{value: now.value, notFound: now.notFound}) {
		c.report.auditMismatch(e.key.Name)
	}
}

func (c *Cache[K, V]) differs(ctx context.Context, e *entry[K, V]) bool {
	// The flight is not registered: it only tells a nested read which key this is.
	f := &flight[K, V]{key: e.key}
	r := c.loadOne(ctx, &loading[K, V]{&job[K, V]{}, []*flight[K, V]{f}}, e.key.id)
	return r.err == nil && !c.equal(e, r)
}

// equal compares an entry with a row. The entry may have been through the codec,
// which can drop what does not matter, such as a time's location, so the row
// gets the same chance. What cannot be compared is not held against the cache.
func (c *Cache[K, V]) equal(e *entry[K, V], r row[V]) bool {
	if e.notFound || r.notFound {
		return e.notFound == r.notFound
	}
	same := reflect.DeepEqual(e.value, r.value)
	if same || c.store == nil {
		return same
	}
	codec := c.opts.Values.Codec
	err := guard("the codec", func() error {
		cached, err := codec.Marshal(e.value)
		if err != nil {
			return err
		}
		loaded, err := codec.Marshal(r.value)
		if err != nil {
			return err
		}
		same = bytes.Equal(cached, loaded)
		decoded, err := codec.Unmarshal(loaded)
		same = same || reflect.DeepEqual(e.value, decoded)
		return err
	})
	return same || err != nil
}
