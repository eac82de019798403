package integration

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered"
)

// Each page is built from the cached row of the same number. Readers race with
// a writer that invalidates the two in every order, and one node hears nothing.
func TestBuiltValuesDoNotStayOld(t *testing.T) {
	t.Parallel()
	const rows, page = 60, 1000
	s, db := onSingle(t), &database{}
	nodes := make([]*node, 3)
	for i := range nodes {
		nodes[i] = newNode(t, s.host(i), db, generousBudgets, func(o *options) {
			o.Remote.Partitions = 4
			o.Load = func(ctx context.Context, id int) (row, error) {
				if id < page {
					return db.load(id)
				}
				r, err := nodes[i].Get(ctx, id-page)
				return makeRow(id, r.Version), err
			}
		})
	}
	awaitHealth(nodes...)
	nodes[2].Add(dropMessages)

	ctx, writer := t.Context(), nodes[0]
	readPage := func(id int) {
		for _, n := range nodes[1:] {
			n.lookup(page+id, tiered.Checked)
		}
	}
	for id := range rows {
		readPage(id)
		switch id % 3 {
		case 0:
			db.commit(id)
			writer.told(writer.Invalidate(ctx, id, page+id))
		case 1:
			db.commit(id)
			writer.told(writer.Invalidate(ctx, page+id))
			start := now()
			readPage(id)
			writer.told(writer.Invalidate(ctx, id))
			if now()-start > bound { // the machine stalled, and the two writes were too far apart
				writer.told(writer.Invalidate(ctx, page+id))
			}
		case 2:
			require.NoError(t, tiered.Transact(ctx, func(ctx context.Context) error {
				err := writer.Invalidate(ctx, page+id, id)
				readPage(id)
				db.commit(id)
				return err
			}))
		}
		readPage(id)
	}
	eventually(t, "the writes to reach Redis", func() bool { return writer.Stats().DeferredNow == 0 })
	time.Sleep(bound)
	for id := range rows {
		for _, n := range nodes {
			assert.Equal(t, 2, n.version(page+id), "page %d", id)
		}
	}
}
