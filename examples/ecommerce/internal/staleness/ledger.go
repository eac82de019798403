// Package staleness judges reads against the writes that were acknowledged
// before they began. It trusts nothing that the cache says about itself.
package staleness

import (
	"cmp"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/tiercache/tiercache/examples/ecommerce/shop"
)

// Bound is the promise: a read that starts this long after a write sees it.
const Bound = time.Second

// A Ledger holds acknowledged writes. Its zero value is empty, and it is safe
// for concurrent use.
type Ledger struct {
	// OthersWrite says that rows may change behind the shop's back, with no new revision.
	// A read then need not equal the write that has its revision.
	OthersWrite bool

	mu      sync.Mutex
	writes  map[int64][]write // for each product, in order of revision
	verdict Verdict
}

type write struct {
	product shop.Product
	node    int
	at      time.Time
}

// A Verdict sums up the reads so far.
type Verdict struct {
	// Checked counts the reads of a product that had been written. No other
	// read can be found stale.
	Checked int64 `json:"checked"`

	// Stale counts the reads that missed a write acknowledged before they
	// began, and Worst is the longest time between such a write and its read.
	Stale int64         `json:"stale"`
	Worst time.Duration `json:"worst_ns"`

	// These break the promise: stale by more than Bound; stale on the very node
	// that took the write; and not the product that was asked for or written.
	PastBound int64 `json:"past_bound"`
	OwnWrite  int64 `json:"own_write"`
	Wrong     int64 `json:"wrong"`
}

// Broken describes each part of the promise that was broken.
func (v Verdict) Broken() (broken []string) {
	if v.PastBound > 0 {
		broken = append(broken, fmt.Sprintf("%d reads were staler than %v", v.PastBound, Bound))
	}
	if v.OwnWrite > 0 {
		broken = append(broken, fmt.Sprintf("%d reads missed a write made on their own node", v.OwnWrite))
	}
	if v.Wrong > 0 {
		broken = append(broken, fmt.Sprintf("%d reads returned a wrong value", v.Wrong))
	}
	return broken
}

// Wrote records that a node has just acknowledged the write that produced p.
func (l *Ledger) Wrote(node int, p shop.Product) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.writes == nil {
		l.writes = map[int64][]write{}
	}
	i, _ := find(l.writes[p.ID], p.Revision)
	// The time is read under the lock, so a read that began later finds the write.
	l.writes[p.ID] = slices.Insert(l.writes[p.ID], i, write{p, node, time.Now()})
}

// Read judges a read of product id that began at start on a node and returned got.
func (l *Ledger) Read(node int, id int64, start time.Time, got shop.Product) {
	l.mu.Lock()
	defer l.mu.Unlock()
	writes := l.writes[id]
	newer, known := find(writes, got.Revision)
	if got.ID != id || known && !l.OthersWrite && writes[newer].product != got {
		l.verdict.Wrong++
		return
	}
	if len(writes) == 0 {
		return
	}
	l.verdict.Checked++
	if known {
		newer++
	}
	var age time.Duration
	var own bool
	for _, w := range writes[newer:] {
		if w.at.Before(start) {
			age, own = max(age, start.Sub(w.at)), own || w.node == node
		}
	}
	if age > 0 {
		l.verdict.Stale++
		l.verdict.Worst = max(l.verdict.Worst, age)
	}
	if age > Bound {
		l.verdict.PastBound++
	}
	if own {
		l.verdict.OwnWrite++
	}
}

// Verdict sums up the reads so far.
func (l *Ledger) Verdict() Verdict {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.verdict
}

func find(writes []write, revision int64) (int, bool) {
	return slices.BinarySearchFunc(writes, revision, func(w write, revision int64) int {
		return cmp.Compare(w.product.Revision, revision)
	})
}
