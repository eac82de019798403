package tiered

import (
	"context"
	"iter"
	"reflect"
	"time"
	"unsafe"

	"github.com/tiercache/tiercache/tiered/internal/engine/config"
	"github.com/tiercache/tiercache/tiered/internal/engine/state"
)

// configOf turns options into the engine's form, in which the user's functions
// take the engine's keys and boxed values.
func configOf[K comparable, V any](o *Options[K, V], keys keyCodec[K]) *config.Config {
	cfg := &config.Config{
		Name: o.Name, Redis: o.Redis, NotFound: o.NotFound, Logger: o.Logger, Observers: observersOf(o.Name, o.Observers),
		KeyType: reflect.TypeFor[K](), ValueType: reflect.TypeFor[V](), HasKeyFunc: keys.name != nil, KeyFunc: keys.name,
		MaxEntries: o.MaxEntries, MaxBytes: o.MaxBytes, OffHeapBytes: o.OffHeapBytes,
		LocalTTL: o.LocalTTL, RemoteTTL: o.RemoteTTL, NotFoundTTL: o.NotFoundTTL, MaxStaleness: o.MaxStaleness,
		Values: config.Values{CompressAbove: o.Values.CompressAbove, HotTTL: o.Values.HotTTL},
		Loader: config.Loader{
			Timeout: o.Loader.Timeout, MaxConcurrent: o.Loader.MaxConcurrent, MaxPerSecond: o.Loader.MaxPerSecond,
			MaxWait: o.Loader.MaxWait, BreakAfter: o.Loader.BreakAfter, BreakFor: o.Loader.BreakFor,
			StaleOnError: o.Loader.StaleOnError, RefreshAhead: o.Loader.RefreshAhead,
		},
		Consistency: config.Consistency(o.Consistency),
		Remote:      config.Remote(o.Remote),
		Filter:      config.Filter{ExpectedKeys: o.Filter.ExpectedKeys, FalsePositiveRate: o.Filter.FalsePositiveRate, TTL: o.Filter.TTL},
	}
	cfg.Load, cfg.Loader.Fallback = boxedLoad(o.Load, keys), boxedLoad(o.Loader.Fallback, keys)
	cfg.LoadID = *(*uintptr)(unsafe.Pointer(&o.Load)) // reflect would not tell two closures of one function apart
	if o.LoadMany != nil {
		cfg.LoadMany = boxedLoadMany(o.LoadMany, keys)
	}
	if o.Filter.Keys != nil {
		cfg.Filter.Keys, cfg.Filter.KeysFunc = listNames(o.Filter.Keys, keys), o.Filter.Keys
	}
	boxValueFuncs(&cfg.Values, &o.Values, keys)
	guardNames(cfg, func(k *state.Key) string { return keys.name(keys.decode(k)) })
	return cfg
}

func boxedLoad[K comparable, V any](
	load func(context.Context, K) (V, error), keys keyCodec[K],
) func(context.Context, state.Key) (state.Value, error) {
	if load == nil {
		return nil
	}
	return func(ctx context.Context, k state.Key) (state.Value, error) {
		v, err := load(ctx, keys.decode(&k))
		return boxed(v), err
	}
}

func boxedLoadMany[K comparable, V any](
	load func(context.Context, []K) (map[K]V, error), keys keyCodec[K],
) func(context.Context, []state.Key) ([]state.Value, bool, error) {
	return func(ctx context.Context, named []state.Key) (values []state.Value, unmatched bool, err error) {
		asked := make([]K, len(named))
		for i := range named {
			asked[i] = keys.decode(&named[i])
		}
		found, err := load(ctx, asked)
		if err != nil {
			return nil, false, err
		}
		// Rows go by name, since keys with one name are one key even where ==
		// tells them apart, as it does the same time in two zones.
		values, places := make([]state.Value, len(named)), placesByName(named)
		for key, v := range found {
			if i, ok := places[keys.encode(key).Name]; ok {
				values[i] = boxed(v)
			} else {
				unmatched = true
			}
		}
		return values, unmatched, nil
	}
}

// placesByName indexes keys, which have different names.
func placesByName(keys []state.Key) map[string]int {
	places := make(map[string]int, len(keys))
	for i := range keys {
		places[keys[i].Name] = i
	}
	return places
}

func listNames[K comparable](
	list func(context.Context) iter.Seq2[K, error], keys keyCodec[K],
) func(context.Context) iter.Seq2[string, error] {
	return func(ctx context.Context) iter.Seq2[string, error] {
		return func(yield func(string, error) bool) {
			list(ctx)(func(key K, err error) bool {
				if err != nil {
					return yield("", err)
				}
				return yield(keys.encode(key).Name, nil)
			})
		}
	}
}

func boxValueFuncs[K comparable, V any](to *config.Values, o *ValueOptions[K, V], keys keyCodec[K]) {
	codec := o.Codec
	if codec == nil {
		codec = JSON[V]()
	}
	to.Codec, to.TypedCodec = boxCodec[V]{codec}, codec
	if checker, ok := codec.(interface{ Check() error }); ok {
		to.CheckCodec = checker.Check
	}
	if clone := o.Clone; clone != nil {
		to.Clone = func(v state.Value) state.Value { return boxed(clone(unboxed[V](v))) }
	}
	if ttl := o.TTL; ttl != nil {
		to.TTL = func(k state.Key, v state.Value) time.Duration { return ttl(keys.decode(&k), unboxed[V](v)) }
	}
	if tags := o.Tags; tags != nil {
		to.Tags = func(k state.Key, v state.Value) []string { return tags(keys.decode(&k), unboxed[V](v)) }
	}
	if size := o.Size; size != nil {
		to.Size = func(k state.Key, v state.Value) int64 { return size(keys.decode(&k), unboxed[V](v)) }
	}
}
