// TestMixedFleet builds this file into the package, together with the source of
// the last release under the import path below. It dresses a released cache in
// today's types, so that one workload can drive both.

package integration

import (
	"context"
	"errors"
	"fmt"
	"reflect"

	old "github.com/tiercache/tiercache/integration_test/internal/released/tiered"
	"github.com/tiercache/tiercache/tiered"
)

func init() { releasedConstructors = []any{newReleased[int], newReleased[sku]} }

type releasedCache[K comparable] struct{ *old.Cache[K, row] }

func newReleased[K comparable](o tiered.Options[K, row]) (anyCache[K], error) {
	observers := o.Observers
	o.Observers, o.OffHeapBytes = nil, 0 // the release has no off-heap tier
	options := convert[old.Options[K, row]](o)
	options.Load = func(ctx context.Context, key K) (row, error) {
		r, err := o.Load(ctx, key)
		if errors.Is(err, tiered.ErrNotFound) {
			err = old.ErrNotFound
		}
		return r, err
	}
	for _, observer := range observers {
		options.Observers = append(options.Observers, old.Observer{Event: func(e old.Event) { observer.Event(convert[tiered.Event](e)) }})
	}
	cache, err := old.New(options)
	return releasedCache[K]{cache}, err
}

// convert copies the fields that are set in a struct to those of the same names
// in another. It panics if the other has no such field.
func convert[To any](from any) (to To) {
	copyFields(reflect.ValueOf(&to).Elem(), reflect.ValueOf(from))
	return to
}

func copyFields(to, from reflect.Value) {
	if from.Type().ConvertibleTo(to.Type()) {
		to.Set(from.Convert(to.Type()))
		return
	}
	for field, value := range from.Fields() {
		if !value.IsZero() {
			copyFields(to.FieldByName(field.Name), value)
		}
	}
}

var todaysErrors = map[error]error{
	old.ErrNotFound: tiered.ErrNotFound, old.ErrNotCached: tiered.ErrNotCached, old.ErrDeferred: tiered.ErrDeferred,
	old.ErrUnavailable: tiered.ErrUnavailable, old.ErrOverloaded: tiered.ErrOverloaded, old.ErrStale: tiered.ErrStale,
}

// translate makes an error match today's sentinels as it matches the released ones.
func translate(err error) error {
	for released, todays := range todaysErrors {
		if errors.Is(err, released) {
			err = fmt.Errorf("%w (%w)", err, todays)
		}
	}
	return err
}

func translated[T any](value T, err error) (T, error) { return value, translate(err) }

func (c releasedCache[K]) Lookup(ctx context.Context, key K, opts ...tiered.ReadOption) (tiered.Result[row], error) {
	var how old.ReadOption
	for _, option := range opts {
		how |= old.ReadOption(option)
	}
	r, err := c.Cache.Lookup(ctx, key, how)
	return tiered.Result[row]{Value: r.Value, Source: tiered.Source(r.Source), Age: r.Age}, translate(err)
}

func (c releasedCache[K]) Get(ctx context.Context, key K) (row, error) {
	return translated(c.Cache.Get(ctx, key))
}

func (c releasedCache[K]) GetMany(ctx context.Context, keys []K) (map[K]row, error) {
	return translated(c.Cache.GetMany(ctx, keys))
}

func (c releasedCache[K]) Warm(ctx context.Context, keys []K) error {
	return translate(c.Cache.Warm(ctx, keys))
}

func (c releasedCache[K]) Update(ctx context.Context, key K, fn func(context.Context) (row, error)) (row, error) {
	return translated(c.Cache.Update(ctx, key, fn))
}

func (c releasedCache[K]) Delete(ctx context.Context, key K, fn func(context.Context) error) error {
	return translate(c.Cache.Delete(ctx, key, fn))
}

func (c releasedCache[K]) Set(ctx context.Context, key K, r row) error {
	return translate(c.Cache.Set(ctx, key, r))
}

func (c releasedCache[K]) Invalidate(ctx context.Context, keys ...K) error {
	return translate(c.Cache.Invalidate(ctx, keys...))
}

func (c releasedCache[K]) InvalidateTags(ctx context.Context, tags ...string) error {
	return translate(c.Cache.InvalidateTags(ctx, tags...))
}

func (c releasedCache[K]) Clear(ctx context.Context) error { return translate(c.Cache.Clear(ctx)) }
func (c releasedCache[K]) Stats() tiered.Stats             { return convert[tiered.Stats](c.Cache.Stats()) }
func (c releasedCache[K]) Health() tiered.Health           { return tiered.Health(c.Cache.Health()) }
