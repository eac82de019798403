package dashboard

import (
	"context"
	"fmt"
	"net/http"
	"sync"
	"time"

	"github.com/tiercache/tiercache/examples/ecommerce/internal/control"
	"github.com/tiercache/tiercache/examples/ecommerce/shop"
)

const (
	probeInterval = 10 * time.Millisecond
	probePatience = 3 * time.Second
)

// A catchUp says how one node learnt of a change. Times count from the moment
// that the change was acknowledged.
type catchUp struct {
	Seen  bool          `json:"seen"`
	After time.Duration `json:"after_ns"` // when the first read that saw it ended
	Stale time.Duration `json:"stale_ns"` // when the last read that missed it began
}

// setPrice writes through the first node, then reads from every node until it
// has the new price.
func (d *Dashboard) setPrice(w http.ResponseWriter, r *http.Request) error {
	id, body, err := shop.ReadWrite[struct {
		PriceCents *int64 `json:"price_cents"`
	}](w, r)
	if err != nil {
		return err
	}
	if body.PriceCents == nil {
		return fmt.Errorf("%w: price_cents is required", shop.ErrInvalid)
	}
	p, err := d.nodes[0].SetPrice(r.Context(), id, *body.PriceCents)
	if err != nil {
		return err
	}
	acknowledged, catchUps := time.Now(), make([]catchUp, len(d.nodes))
	var probes sync.WaitGroup
	for i, node := range d.nodes {
		probes.Go(func() { catchUps[i] = probe(r.Context(), node, p, acknowledged) })
	}
	probes.Wait()
	return shop.Reply(w, http.StatusOK, catchUps, nil)
}

func probe(ctx context.Context, node *control.Client, written shop.Product, acknowledged time.Time) (c catchUp) {
	ctx, cancel := context.WithTimeout(ctx, probePatience)
	defer cancel()
	for ; ctx.Err() == nil; time.Sleep(probeInterval) {
		began := time.Since(acknowledged)
		p, _, err := node.Product(ctx, written.ID)
		if err != nil {
			continue
		}
		if p.Revision >= written.Revision {
			c.Seen, c.After = true, time.Since(acknowledged)
			break
		}
		c.Stale = began
	}
	return c
}
