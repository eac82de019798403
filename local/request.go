package local

import (
	"context"
	"errors"
	"iter"
	"slices"
	"sync/atomic"

	"github.com/tiercache/tiercache/internal/loads"
)

// loadsAtOnce is how many calls of Load one GetOrLoadMany runs side by side.
const loadsAtOnce = 16

var errOwnResult = errors.New("local: a load needs its own result")

// request is a read that missed. It joins or starts a flight for each of its
// keys, and waits for them.
//
// A request made by a callback must not wait for a flight that waits for that
// callback. Wherever that may be so, it loads the key in a private flight:
//   - if the flight's loader waits for the request's, through any chain of loaders;
//   - if any callback is blocked on a claimed key. The cache does not know who
//     holds a claim, so it cannot tell whether that closes a circle.
type request[K comparable, V any] struct {
	c      *Cache[K, V]
	ctx    context.Context
	caller *loads.Call[K] // the call of the loader that made the read, or nil
	nested bool           // the read was made by a callback
	async  bool           // caller may never wait for the result
}

// ticket is a flight that a request waits for.
type ticket[K comparable, V any] struct {
	*flight[K, V]
	own bool // the request started it
}

func (c *Cache[K, V]) newRequest(ctx context.Context) (r request[K, V], err error) {
	switch {
	case c.opts.Load == nil && c.opts.LoadMany == nil:
		return r, errNoLoader
	case c.life.Err() != nil:
		return r, ErrClosed
	}
	// The stack shows a loader that passed no context on, and the context one
	// that reads from another goroutine.
	inside, owner := c.callbacks.Find()
	caller, _ := owner.(*loads.Call[K])
	if caller == nil {
		caller, _ = ctx.Value(c).(*loads.Call[K])
	}
	return request[K, V]{c: c, ctx: ctx, caller: caller, nested: inside || caller.Running()}, ctx.Err()
}

// start returns a ticket for each of the keys, which are distinct, and starts
// one call of the loader for those that need it. Only bulk takes several keys.
func (r request[K, V]) start(keys []K, bulk, private bool) []ticket[K, V] {
	c, b, endless := r.c, r.c.newBatch(), r.endless(keys)
	// Nobody knows b yet, so this cannot be refused.
	r.caller.WaitFor(&b.group)
	outer := r.caller
	if r.async {
		outer = nil
	}
	tickets := make([]ticket[K, V], len(keys))
	var own []*flight[K, V]
	for i, key := range keys {
		var f *flight[K, V]
		// If keys truly need each other, the outer call of a private flight is what ends the recursion.
		switch {
		case endless[key]:
			f = doneFlight(key, answer[V]{err: errOwnResult})
		case private:
			f, outer = newFlight[K, V](c.hash(key), key, b), r.caller
		default:
			if f = c.join(key, b); f.batch != nil && !r.caller.WaitFor(&f.batch.group) {
				f, outer = f.substitute(b), r.caller
			}
		}
		if tickets[i] = (ticket[K, V]{f, f.batch == b}); tickets[i].own {
			own = append(own, f)
		}
	}
	if len(own) > 0 {
		go func() {
			loads.GrowStack()
			c.report(c.run(r.ctx, outer, own, bulk))
		}()
	}
	return tickets
}

// endless returns those of the keys whose load would lead back to this same read.
func (r request[K, V]) endless(keys []K) map[K]bool {
	if !r.caller.Running() {
		return nil
	}
	asked := setOf(keys)
	return setOf(r.caller.Repeated(func(key K) bool { return asked[key] }))
}

func setOf[K comparable](keys []K) map[K]bool {
	set := make(map[K]bool, len(keys))
	for _, key := range keys {
		set[key] = true
	}
	return set
}

// wait returns the ticket's answer, or the context's error if that ends first.
// It reports false if the request must load the key for itself instead.
func (r request[K, V]) wait(t ticket[K, V]) (answer[V], bool) {
	if a, done := t.result(); done {
		return a, true
	}
	r.c.callbacks.Waiting()
	var answered, stuck <-chan struct{}
	if r.nested {
		answered = t.batch.answered
	}
	if r.nested && !t.own {
		stuck = r.c.callbacks.Stuck()
	}
	var early answer[V]
	ok := true
	select {
	case <-t.done:
	case <-answered:
		early = t.answer
	case <-r.ctx.Done():
		early.err = r.ctx.Err()
	case <-stuck:
		ok = false
	}
	if a, done := t.result(); done {
		return a, true
	}
	return early, ok
}

func (r request[K, V]) startOne(key K, private bool) ticket[K, V] {
	return r.start([]K{key}, r.c.opts.Load == nil, private)[0]
}

func (r request[K, V]) waitOne(t ticket[K, V]) (V, error) {
	a, ok := r.wait(t)
	if !ok {
		a, _ = r.wait(r.startOne(t.key, true))
	}
	return a.unpack()
}

// loadAll adds the values of the keys, which are distinct, to values. It returns the first failure.
func (r request[K, V]) loadAll(keys []K, values map[K]V, private bool) (err error) {
	var tickets iter.Seq[ticket[K, V]]
	if r.c.opts.LoadMany != nil {
		tickets = slices.Values(r.start(keys, true, private))
	} else {
		tickets = r.startInTurn(keys, private)
	}
	var again []K
	for t := range tickets {
		a, ok := r.wait(t)
		if !ok {
			again = append(again, t.key)
		}
		if a.found {
			values[t.key] = a.value
		}
		if err == nil && isFailure(a.err) {
			err = a.err
		}
	}
	if len(again) > 0 {
		if failure := r.loadAll(again, values, true); err == nil {
			err = failure
		}
	}
	return err
}

// startInTurn calls Load for each key, a few at a time. A key gets its flight
// only when its turn comes, so that nobody waits for a load that has not begun.
func (r request[K, V]) startInTurn(keys []K, private bool) iter.Seq[ticket[K, V]] {
	tickets := make(chan ticket[K, V], len(keys))
	var taken atomic.Int64
	for range min(len(keys), loadsAtOnce) {
		go func() {
			for i := taken.Add(1); i <= int64(len(keys)); i = taken.Add(1) {
				t := r.startOne(keys[i-1], private)
				if tickets <- t; t.own {
					select {
					case <-t.done:
					case <-t.batch.answered:
					}
				}
			}
		}()
	}
	return func(yield func(ticket[K, V]) bool) {
		r.c.callbacks.Waiting()
		for range keys {
			var t ticket[K, V]
			select {
			case t = <-tickets:
			case <-r.ctx.Done():
				if len(tickets) == 0 {
					var none K
					yield(ticket[K, V]{flight: doneFlight(none, answer[V]{err: r.ctx.Err()})})
					return
				}
				t = <-tickets
			}
			if !yield(t) {
				return
			}
		}
	}
}
