package tiered

import (
	"context"
	"fmt"
	"reflect"

	"github.com/tiercache/tiercache/tiered/internal/engine/config"
	"github.com/tiercache/tiercache/tiered/internal/engine/errs"
	"github.com/tiercache/tiercache/tiered/internal/engine/state"
	"github.com/tiercache/tiercache/tiered/internal/keyname"
)

// guardNames makes a load fail if its key no longer has its name. A refresh or an
// audit loads a key long after its caller has gone, and by then a pointer in the
// key may lead to another row, which must not be cached under the old name.
func guardNames(cfg *config.Config, nameOf func(*state.Key) string) {
	if keyname.SelfContained(cfg.KeyType) {
		return
	}
	guarded := func(keys []state.Key, load func() error) error {
		if err := checkNames(keys, nameOf); err != nil {
			return err
		}
		err := load()
		if changed := checkNames(keys, nameOf); changed != nil {
			return changed
		}
		return err
	}
	if load := cfg.Load; load != nil {
		cfg.Load = func(ctx context.Context, k state.Key) (v state.Value, err error) {
			err = guarded([]state.Key{k}, func() error { v, err = load(ctx, k); return err })
			return v, err
		}
	}
	if load := cfg.LoadMany; load != nil {
		cfg.LoadMany = func(ctx context.Context, keys []state.Key) (values []state.Value, unmatched bool, err error) {
			err = guarded(keys, func() error { values, unmatched, err = load(ctx, keys); return err })
			return values, unmatched, err
		}
	}
}

func checkNames(keys []state.Key, nameOf func(*state.Key) string) error {
	for i := range keys {
		if now := nameOf(&keys[i]); now != keys[i].Name {
			return fmt.Errorf("tiered: key %s has become %s: what a key points to must not change while the cache holds the key",
				errs.Quote(keys[i].Name), errs.Quote(now))
		}
	}
	return nil
}

// checkHashable returns an error for a key that would make a map panic, as one
// does that holds a slice in an interface.
func (c *keyCodec[K]) checkHashable(keys []K) error {
	if c.kind != namedKey || c.memo != nil {
		return nil
	}
	for _, key := range keys {
		if v := reflect.ValueOf(key); v.IsValid() && !v.Comparable() {
			return errUnhashable(c.name(key))
		}
	}
	return nil
}

func errUnhashable(name string) error {
	return fmt.Errorf("tiered: key %s holds a slice, a map or a function, so it cannot be a key of the result; use Get", errs.Quote(name))
}
