// Package loadtest sends an open-loop HTTP load to a shop's nodes. Each request
// has a time at which it is due, and its latency counts from then, so a stall
// is charged to every request that it holds up.
package loadtest

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tiercache/tiercache/examples/ecommerce/internal/control"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/latency"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/tally"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/trace"
	"github.com/tiercache/tiercache/examples/ecommerce/shop"
)

const (
	// requestTimeout counts from the time that a request was due.
	requestTimeout = 5 * time.Second

	// connections is how many the load keeps to each node, as a proxy would.
	// Opening more during a stall would only prolong it.
	connections = 64

	// maxBacklog bounds the requests that wait for one node's connections. More fail.
	maxBacklog = 1 << 15

	warmBatch = 50
)

var errBacklog = errors.New("not sent: too many requests were waiting for a connection")

// Config describes a load.
type Config struct {
	Nodes    []*control.Client
	Rate     float64 // requests a second, writes included
	Writes   float64 // price changes a second, drawn from the same keys as reads
	Sale     float64 // purchases a second of one product, which draws readers too
	Requests int

	// Keys come from Trace if it is set, or else from a Zipf distribution over
	// the catalogue with this exponent. The lowest id is the most popular.
	Trace *trace.Trace
	Skew  float64
}

// A Test is one load. Its score may be read while it runs.
type Test struct {
	tally.Tally

	config Config
	ids    []int64
	zipf   zipf

	saleReads latency.Histogram

	workers, backlog int // for each node
}

// New reads the catalogue from the first node.
func New(ctx context.Context, config Config) (*Test, error) {
	ids, err := config.Nodes[0].IDs(ctx)
	if err != nil {
		return nil, err
	}
	if len(ids) == 0 {
		return nil, errors.New("the catalogue is empty")
	}
	return &Test{config: config, ids: ids, zipf: newZipf(len(ids), config.Skew),
		workers: min(int(config.Rate)/10+8, connections), backlog: min(config.Requests, maxBacklog)}, nil
}

// Products returns the size of the catalogue.
func (t *Test) Products() int { return len(t.ids) }

func (t *Test) key(n int, random *rand.Rand) int64 {
	if t.config.Trace != nil {
		return t.config.Trace.ProductID(n, t.ids)
	}
	return t.ids[t.zipf.draw(random)]
}

// Warm has each node read this many keys of the load's distribution, in
// listings. It leaves the caches as minutes of the load would, in seconds. Its
// draws are independent of those that Run makes.
func (t *Test) Warm(ctx context.Context, reads int) error {
	group, ctx := errgroup.WithContext(ctx)
	for _, node := range t.config.Nodes {
		group.Go(func() error {
			random := newRandom()
			for n := 0; n < reads; {
				var ids []int64
				for ; n < reads && len(ids) < warmBatch; n++ {
					ids = append(ids, t.key(n, random))
				}
				if err := touch(ctx, node, ids); err != nil {
					return fmt.Errorf("warming up: %w", err)
				}
			}
			return nil
		})
	}
	return group.Wait()
}

// touch gives a node that sheds load a few more chances.
func touch(ctx context.Context, node *control.Client, ids []int64) error {
	for attempt := 1; ; attempt++ {
		err := node.Touch(ctx, ids)
		if _, refused := errors.AsType[*control.StatusError](err); !refused || attempt == 3 {
			return err
		}
		time.Sleep(time.Second)
	}
}

func newRandom() *rand.Rand { return rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64())) }

type job struct {
	tally.Request
	price    int64 // 0 unless it is a price change
	purchase bool
}

// Run sends the load, each request to a node picked at random, until all is
// sent or ctx ends. It calls begin once its connections are open, and returns
// when every request has its answer.
func (t *Test) Run(ctx context.Context, begin func()) {
	var connecting, workers sync.WaitGroup
	defer workers.Wait()
	// Buyers have connections of their own, in a second set of queues. Otherwise a read
	// would wait here behind purchases, and be charged for that.
	nodes := t.config.Nodes
	if t.config.Sale > 0 {
		nodes = slices.Repeat(nodes, 2)
	}
	queues := make([]chan job, len(nodes))
	for i, node := range nodes {
		queues[i] = make(chan job, t.backlog)
		defer close(queues[i])
		for range t.workers {
			connecting.Add(1)
			workers.Go(func() {
				client := node.Dedicated()
				defer client.Close()
				hello, cancel := context.WithTimeout(ctx, requestTimeout)
				_, _ = client.Status(hello) // if the node is down, its requests will say so
				cancel()
				connecting.Done()
				for j := range queues[i] {
					if ctx.Err() == nil {
						t.send(context.WithoutCancel(ctx), client, j)
					}
				}
			})
		}
	}
	connecting.Wait()
	begin()

	random, start, others := newRandom(), time.Now(), 0
	for n := range t.config.Requests {
		due := start.Add(time.Duration(float64(n) / t.config.Rate * float64(time.Second)))
		if !sleepUntil(ctx, due) {
			return
		}
		j := job{Request: tally.Request{Node: random.IntN(len(t.config.Nodes)), ID: t.key(n, random), Due: due}}
		if tally.IsWrite(n, t.config.Writes/t.config.Rate) {
			j.price = tally.Price(n)
		} else {
			t.joinSale(&j, others, random.Float64())
			others++
		}
		queue := queues[j.Node]
		if j.purchase {
			queue = queues[len(t.config.Nodes)+j.Node]
		}
		select {
		case queue <- j:
		default:
			t.fail(j, errBacklog)
		}
	}
}

func (t *Test) send(ctx context.Context, node *control.Client, j job) {
	ctx, cancel := context.WithDeadline(ctx, j.Due.Add(requestTimeout))
	defer cancel()
	j.Sent = time.Now()
	var p shop.Product
	var tier string
	var err error
	switch {
	case j.price != 0:
		p, err = node.SetPrice(ctx, j.ID, j.price)
	case j.purchase:
		p, err = node.Purchase(ctx, j.ID)
	default:
		p, tier, err = node.Product(ctx, j.ID)
	}
	t.record(j, p, tier, err)
}

func (t *Test) fail(j job, err error) {
	j.Due = j.Due.Add(-requestTimeout) // as slow as a request that timed out
	t.record(j, shop.Product{}, "", err)
}

func (t *Test) record(j job, p shop.Product, tier string, err error) {
	if j.price != 0 || j.purchase {
		t.Wrote(j.Request, p, err)
		return
	}
	if t.config.Sale > 0 && j.ID == t.SaleProduct() {
		t.saleReads.Record(time.Since(j.Due))
	}
	t.Read(j.Request, p, tier, err)
}

// sleepUntil reports whether ctx is still live.
func sleepUntil(ctx context.Context, when time.Time) bool {
	if wait := time.Until(when); wait > 0 {
		select {
		case <-ctx.Done():
		case <-time.After(wait):
		}
	}
	return ctx.Err() == nil
}
