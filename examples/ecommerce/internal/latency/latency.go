// Package latency gives percentiles of durations in bounded memory.
package latency

import (
	"fmt"
	"sync"
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"
)

const longest = time.Minute

// A Histogram counts durations to within 1%. Its zero value is empty, and it is
// safe for concurrent use.
type Histogram struct {
	mu     sync.Mutex
	counts *hdrhistogram.Histogram
}

// A Summary describes the durations in a histogram. It is zero for none.
type Summary struct {
	Count int64         `json:"count"`
	P50   time.Duration `json:"p50_ns"`
	P99   time.Duration `json:"p99_ns"`
	Max   time.Duration `json:"max_ns"`
}

func (s Summary) String() string {
	if s.Count == 0 {
		return "none measured"
	}
	return fmt.Sprintf("p50 %v, p99 %v, max %v", Round(s.P50), Round(s.P99), Round(s.Max))
}

// Round keeps three significant digits.
func Round(d time.Duration) time.Duration {
	unit := time.Duration(1)
	for d/unit >= 1000 {
		unit *= 10
	}
	return d.Round(unit)
}

// Record counts one duration. One over a minute counts as a minute.
func (h *Histogram) Record(d time.Duration) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.counts == nil {
		h.counts = hdrhistogram.New(1, int64(longest), 2)
	}
	_ = h.counts.RecordValue(int64(min(max(d, 0), longest))) // fails only out of range
}

// Summary describes what has been recorded.
func (h *Histogram) Summary() Summary {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.counts == nil {
		return Summary{}
	}
	return Summary{
		Count: h.counts.TotalCount(),
		P50:   time.Duration(h.counts.ValueAtQuantile(50)),
		P99:   time.Duration(h.counts.ValueAtQuantile(99)),
		Max:   time.Duration(h.counts.Max()),
	}
}

// A Window describes the last whole second. Its zero value is empty, and it is
// safe for concurrent use.
type Window struct {
	mu            sync.Mutex
	second        int64
	current, last *Histogram
}

// Record counts one duration.
func (w *Window) Record(d time.Duration) {
	current, _ := w.turn()
	current.Record(d)
}

// Summary describes the last whole second.
func (w *Window) Summary() Summary {
	_, last := w.turn()
	return last.Summary()
}

func (w *Window) turn() (current, last *Histogram) {
	w.mu.Lock()
	defer w.mu.Unlock()
	switch now := time.Now().Unix(); now {
	case w.second:
	case w.second + 1:
		w.second, w.current, w.last = now, new(Histogram), w.current
	default:
		w.second, w.current, w.last = now, new(Histogram), new(Histogram)
	}
	return w.current, w.last
}
