package callback

import "sync"

// A loader may call the cache without passing its context on, and BeforeWrite
// has none to pass. To learn which load such a call is part of, the load takes
// a number and spells it on its goroutine's stack, a frame for each binary digit.

// owners holds what each number in use stands for. All trackers share it, since
// one cache's loader may call another cache.
var owners struct {
	sync.Mutex
	byNumber []owned
	free     []int
}

type owned struct {
	tracker *Tracker
	owner   any
}

//go:noinline
func zero(fn func()) { fn() }

//go:noinline
func one(fn func()) { fn() }

var zeroMarker, oneMarker = markerOf(zero), markerOf(one)

// spell calls fn below the digits of n. The highest digit is the innermost.
func spell(n int, fn func()) {
	switch {
	case n == 0:
		fn()
	case n%2 == 0:
		zero(func() { spell(n/2, fn) })
	default:
		one(func() { spell(n/2, fn) })
	}
}

// RunFor is Run for a callback that [Tracker.Find] should trace to owner. A
// goroutine must not be in two such calls at once.
func (t *Tracker) RunFor(owner any, fn func()) {
	owners.Lock()
	i := len(owners.byNumber)
	if last := len(owners.free) - 1; last >= 0 {
		i, owners.free = owners.free[last], owners.free[:last]
	} else {
		owners.byNumber = append(owners.byNumber, owned{})
	}
	owners.byNumber[i] = owned{t, owner}
	owners.Unlock()

	defer func() {
		owners.Lock()
		defer owners.Unlock()
		owners.byNumber[i], owners.free = owned{}, append(owners.free, i)
	}()
	t.Run(func() { spell(i+1, fn) })
}

// owner returns what the number stands for, if t gave it out.
func (t *Tracker) owner(number int) any {
	if number == 0 {
		return nil
	}
	owners.Lock()
	defer owners.Unlock()
	if o := owners.byNumber[number-1]; o.tracker == t {
		return o.owner
	}
	return nil
}
