package loadtest

import (
	"context"
	"fmt"
	"math"

	"github.com/tiercache/tiercache/examples/ecommerce/internal/latency"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/tally"
)

// saleReaders is the share of reads that ask for the product on sale, besides those
// that would have anyway.
const saleReaders = 0.2

// SaleProduct returns the product that a flash sale is about.
func (t *Test) SaleProduct() int64 { return t.ids[0] }

// StockSale gives the product on sale a stock that the purchases cannot use up.
func (t *Test) StockSale(ctx context.Context) error {
	purchases := math.Ceil(float64(t.config.Requests) * t.config.Sale / t.config.Rate)
	if _, err := t.config.Nodes[0].SetStock(ctx, t.SaleProduct(), int64(purchases)+1); err != nil {
		return fmt.Errorf("stocking the sale: %w", err)
	}
	return nil
}

// SaleReads sums up the reads of the product on sale.
func (t *Test) SaleReads() latency.Summary { return t.saleReads.Summary() }

// joinSale makes a read, which is the nth request that is no price change, a part
// of the sale if it is its turn.
func (t *Test) joinSale(j *job, n int, dice float64) {
	if t.config.Sale == 0 {
		return
	}
	j.purchase = tally.IsWrite(n, t.config.Sale/(t.config.Rate-t.config.Writes))
	if j.purchase || dice < saleReaders {
		j.ID = t.SaleProduct()
	}
}
