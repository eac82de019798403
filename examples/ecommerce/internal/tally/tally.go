// Package tally keeps the score of a replay or a load test.
package tally

import (
	"cmp"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/tiercache/tiercache/examples/ecommerce/internal/latency"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/staleness"
	"github.com/tiercache/tiercache/examples/ecommerce/shop"
)

// A Tally counts requests and judges their answers. Its zero value is empty,
// and it is safe for concurrent use.
type Tally struct {
	ledger        staleness.Ledger
	reads, writes latency.Histogram

	mu    sync.Mutex
	score Score
}

// A Score sums up the requests so far. Failed requests count in the latencies.
type Score struct {
	Reads        latency.Summary   `json:"reads"`
	Writes       latency.Summary   `json:"writes"`
	Local        int64             `json:"local"` // reads answered by each tier
	Redis        int64             `json:"redis"`
	Database     int64             `json:"database"`
	FailedReads  int64             `json:"failed_reads"`
	FailedWrites int64             `json:"failed_writes"`
	FirstError   string            `json:"first_error,omitempty"`
	Staleness    staleness.Verdict `json:"staleness"`
	Sale         bool              `json:"-"` // the writes include purchases
}

// A Request is a read or write of one product on one node.
type Request struct {
	Node int
	ID   int64
	Due  time.Time // latency counts from here
	Sent time.Time // and staleness is judged here
}

// AllowOtherWriters sets [staleness.Ledger.OthersWrite]. Call it before the first request.
func (t *Tally) AllowOtherWriters() { t.ledger.OthersWrite = true }

// Read records the outcome of a read that has just ended.
func (t *Tally) Read(r Request, p shop.Product, tier string, err error) {
	t.reads.Record(time.Since(r.Due))
	if err != nil {
		t.fail(&t.score.FailedReads, err)
		return
	}
	t.ledger.Read(r.Node, r.ID, r.Sent, p)
	t.mu.Lock()
	defer t.mu.Unlock()
	switch tier {
	case "local":
		t.score.Local++
	case "redis":
		t.score.Redis++
	default:
		t.score.Database++
	}
}

// Wrote records the outcome of a write that has just ended.
func (t *Tally) Wrote(r Request, p shop.Product, err error) {
	if err != nil {
		t.fail(&t.score.FailedWrites, err)
	} else {
		t.ledger.Wrote(r.Node, p)
	}
	t.writes.Record(time.Since(r.Due))
}

func (t *Tally) fail(counter *int64, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	*counter++
	t.score.FirstError = cmp.Or(t.score.FirstError, err.Error())
}

// Score sums up the requests so far.
func (t *Tally) Score() Score {
	t.mu.Lock()
	score := t.score
	t.mu.Unlock()
	score.Reads, score.Writes, score.Staleness = t.reads.Summary(), t.writes.Summary(), t.ledger.Verdict()
	return score
}

// Percent gives n as a share of the reads.
func (s Score) Percent(n int64) float64 { return 100 * float64(n) / float64(max(s.Reads.Count, 1)) }

// Broken describes the failed requests and the breaches of the promise.
func (s Score) Broken() []string {
	broken := s.Staleness.Broken()
	if s.FailedReads+s.FailedWrites > 0 {
		broken = append(broken, fmt.Sprintf("%d reads and %d writes failed; the first: %s", s.FailedReads, s.FailedWrites, s.FirstError))
	}
	return broken
}

// Row prints one line of a report.
func Row(w io.Writer, label, format string, args ...any) {
	fmt.Fprintf(w, "%-22s%s\n", label, fmt.Sprintf(format, args...))
}

// Print writes the score as lines of a report.
func (s Score) Print(w io.Writer, elapsed time.Duration, databaseReads uint64) {
	requests, v := s.Reads.Count+s.Writes.Count, s.Staleness
	writes := "price changes"
	if s.Sale {
		writes = "purchases and price changes"
	}
	Row(w, "requests", "%d reads and %d %s in %v (%.0f a second)",
		s.Reads.Count, s.Writes.Count, writes, latency.Round(elapsed), float64(requests)/elapsed.Seconds())
	Row(w, "hit rate", "L1 %.2f%%, Redis %.2f%%, database %.2f%%", s.Percent(s.Local), s.Percent(s.Redis), s.Percent(s.Database))
	Row(w, "database reads", "%d (%.0f a second)", databaseReads, float64(databaseReads)/elapsed.Seconds())
	Row(w, "read latency", "%v", s.Reads)
	Row(w, "write latency", "%v", s.Writes)
	Row(w, "errors", "%d reads, %d writes", s.FailedReads, s.FailedWrites)
	Row(w, "staleness", "%d of %d reads of changed products missed a change, by at most %v", v.Stale, v.Checked, latency.Round(v.Worst))
	Row(w, "reads past the bound", "%d", v.PastBound)
}

// Every calls report once a second until stop is called.
func Every(report func()) (stop func()) {
	done := make(chan struct{})
	var running sync.WaitGroup
	running.Go(func() {
		for ticks := time.Tick(time.Second); ; {
			select {
			case <-done:
				return
			case <-ticks:
				report()
			}
		}
	})
	return func() {
		close(done)
		running.Wait()
	}
}

// Price returns the price that the nth request of a run sets, if it is a write.
func Price(n int) int64 { return 499 + 100*int64(n%199) }

// IsWrite spreads a share of writes evenly over the requests, numbered from 0.
func IsWrite(n int, share float64) bool {
	return int64(float64(n+1)*share) > int64(float64(n)*share)
}
