package dashboard

import (
	"context"
	"fmt"
	"net/http"
	"sync"
	"time"

	"github.com/tiercache/tiercache/examples/ecommerce/internal/loadtest"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/tally"
	"github.com/tiercache/tiercache/examples/ecommerce/shop"
)

const (
	maxRate       = 5000
	writesPerSec  = 5
	skew          = 1.2
	trafficLength = 10 * time.Minute // so that a closed tab does not leave it running for good
)

// traffic is the load test that the page starts. At most one runs.
type traffic struct {
	mu     sync.Mutex
	test   *loadtest.Test // the latest, running or not
	rate   int
	cancel context.CancelFunc
	done   chan struct{}
	closed bool
}

type trafficState struct {
	Rate  int         `json:"rate"` // 0 if none is running
	Score tally.Score `json:"score"`
}

// setTraffic starts traffic at a rate, or stops it if that is 0.
func (d *Dashboard) setTraffic(w http.ResponseWriter, r *http.Request) error {
	body, err := shop.ReadJSON[struct {
		Rate *int `json:"rate"`
	}](w, r)
	if err != nil {
		return err
	}
	if body.Rate == nil || *body.Rate < 0 || *body.Rate > maxRate {
		return fmt.Errorf("%w: rate must be from 0 to %d", shop.ErrInvalid, maxRate)
	}
	var test *loadtest.Test
	if rate := float64(*body.Rate); rate > 0 {
		test, err = loadtest.New(r.Context(), loadtest.Config{Nodes: d.nodes, Rate: rate,
			Writes: min(writesPerSec, rate/10), Requests: int(rate * trafficLength.Seconds()), Skew: skew})
		if err != nil {
			return err
		}
		// A visitor to a shop that follows the log is invited to change rows by hand.
		if status, err := d.nodes[0].Status(r.Context()); err == nil && status.Follow != nil {
			test.AllowOtherWriters()
		}
	}
	d.traffic.replace(test, *body.Rate)
	return shop.Reply(w, http.StatusOK, d.traffic.state(), nil)
}

// replace stops the running test and starts the given one, if any.
func (t *traffic) replace(test *loadtest.Test, rate int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.cancel != nil {
		t.cancel()
		<-t.done
	}
	if test == nil || t.closed {
		return
	}
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	t.test, t.rate, t.cancel, t.done = test, rate, cancel, done
	go func() {
		defer close(done)
		test.Run(ctx, func() {})
	}()
}

func (t *traffic) close() {
	t.mu.Lock()
	t.closed = true
	t.mu.Unlock()
	t.replace(nil, 0)
}

func (t *traffic) state() (s trafficState) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.test == nil {
		return s
	}
	select {
	case <-t.done:
	default:
		s.Rate = t.rate
	}
	s.Score = t.test.Score()
	return s
}
