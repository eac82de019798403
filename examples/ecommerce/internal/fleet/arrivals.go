package fleet

import (
	"context"
	"log/slog"
	"strconv"

	"github.com/tiercache/tiercache/examples/ecommerce/shop"
	"github.com/tiercache/tiercache/tiered"
)

// arrivals keeps a node's category lists right beside nodes of a release that has
// none. Those invalidate only the id of a product that they create. So each new id
// that the node hears of is looked for in its list.
type arrivals struct {
	cache string
	after int64 // the last id when the node started
	ids   chan int64
	lost  chan struct{} // ids was full
}

func newArrivals(ctx context.Context, repo shop.Repository, cache string) (*arrivals, error) {
	a := &arrivals{cache: cache, ids: make(chan int64, 1024), lost: make(chan struct{}, 1)}
	err := repo.DB.QueryRowContext(ctx, `SELECT COALESCE(MAX(id), 0) FROM products`).Scan(&a.after)
	return a, err
}

func (a *arrivals) observe(e tiered.Event) {
	if e.Kind != tiered.EventMessage || e.Cache != a.cache || e.Op != "delete" {
		return
	}
	if id, _ := strconv.ParseInt(e.Key, 10, 64); id > a.after && !offer(a.ids, id) {
		offer(a.lost, struct{}{})
	}
}

func offer[T any](to chan<- T, v T) bool {
	select {
	case to <- v:
		return true
	default:
		return false
	}
}

// start works until stop is called.
func (a *arrivals) start(catalog shop.Catalog, log *slog.Logger) (stop func() error) {
	ctx, cancel := context.WithCancel(context.Background())
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		for ctx.Err() == nil {
			var err error
			select {
			case <-ctx.Done():
			case <-a.lost:
				err = catalog.Categories.Clear(ctx)
			case id := <-a.ids:
				err = list(ctx, catalog, id)
			}
			if err != nil && ctx.Err() == nil {
				log.Debug("a new product may be missing from its category", "error", err)
			}
		}
	}()
	return func() error {
		cancel()
		<-ended
		return nil
	}
}

// list invalidates a product's category, unless that is known to have it.
func list(ctx context.Context, catalog shop.Catalog, id int64) error {
	found, err := catalog.Products(ctx, []int64{id})
	if err != nil && ctx.Err() == nil {
		return catalog.Categories.Clear(ctx)
	} else if len(found) == 0 {
		return err
	}
	page, _ := catalog.Categories.PageFrom(ctx, found[0].Category, func(other int64) bool { return other >= id }, 1)
	if len(page.Rows) == 1 && page.Rows[0].ID == id {
		return nil
	}
	return catalog.Categories.Invalidate(ctx, found[0].Category)
}
