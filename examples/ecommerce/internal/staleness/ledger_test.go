package staleness

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/tiercache/tiercache/examples/ecommerce/shop"
)

func revision(n int64) shop.Product { return shop.Product{ID: 7, Revision: n, PriceCents: 100 * n} }

// Node 0 acknowledges revision 3 at 0 s, and then the slower revision 2 at 1 s.
func TestReadsAreJudgedByTheWritesAcknowledgedBeforeThem(t *testing.T) {
	const ms = time.Millisecond
	for name, c := range map[string]struct {
		node  int
		start time.Duration
		got   shop.Product
		want  Verdict
	}{
		"current":                {1, 5000 * ms, revision(3), Verdict{Checked: 1}},
		"newer than any known":   {1, 5000 * ms, revision(4), Verdict{Checked: 1}},
		"begun before the write": {0, -ms, revision(1), Verdict{Checked: 1}},
		"stale to the bound":     {1, 1000 * ms, revision(1), Verdict{Checked: 1, Stale: 1, Worst: 1000 * ms}},
		"stale past the bound":   {1, 1001 * ms, revision(1), Verdict{Checked: 1, Stale: 1, Worst: 1001 * ms, PastBound: 1}},
		"the last acknowledged":  {1, 1500 * ms, revision(2), Verdict{Checked: 1, Stale: 1, Worst: 1500 * ms, PastBound: 1}},
		"stale on the writer":    {0, ms, revision(2), Verdict{Checked: 1, Stale: 1, Worst: ms, OwnWrite: 1}},
		"never written":          {1, ms, shop.Product{ID: 7, Revision: 3}, Verdict{Wrong: 1}},
		"another product":        {1, ms, shop.Product{ID: 8, Revision: 9}, Verdict{Wrong: 1}},
	} {
		synctest.Test(t, func(t *testing.T) {
			var ledger Ledger
			origin := time.Now()
			ledger.Wrote(0, revision(3))
			time.Sleep(time.Second)
			ledger.Wrote(0, revision(2))
			ledger.Read(c.node, 7, origin.Add(c.start), c.got)
			assert.Equal(t, c.want, ledger.Verdict(), name)
			assert.Len(t, c.want.Broken(), int(c.want.PastBound+c.want.OwnWrite+c.want.Wrong), name)
		})
	}
}

func TestARowThatOthersMayChangeIsJudgedByItsIDAlone(t *testing.T) {
	ledger := Ledger{OthersWrite: true}
	ledger.Wrote(0, revision(3))
	ledger.Read(1, 7, time.Now(), shop.Product{ID: 7, Revision: 3, PriceCents: 999})
	ledger.Read(1, 7, time.Now(), shop.Product{ID: 8, Revision: 3})
	assert.Equal(t, Verdict{Checked: 1, Wrong: 1}, ledger.Verdict())
}
