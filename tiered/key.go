package tiered

import (
	"fmt"
	"reflect"
	"strconv"

	"github.com/tiercache/tiercache/remote"
)

// A key is a user's key together with its name and partition.
type key[K comparable] struct {
	id K
	remote.Key
}

func (c *Cache[K, V]) keyOf(id K) (key[K], error) {
	if c.opts.Key != nil {
		return c.named(id, c.opts.Key(id))
	}
	return c.named(id, formatKey(id))
}

func (c *Cache[K, V]) named(id K, name string) (key[K], error) {
	if err := checkLength("key", name); err != nil {
		return key[K]{}, err
	}
	if c.store == nil {
		return key[K]{id, remote.Key{Name: name}}, nil
	}
	return key[K]{id, c.store.Key(name)}, nil
}

// keysOf is keyOf for a batch of reads.
func (c *Cache[K, V]) keysOf(ids []K) (keys []key[K], err error) {
	keys = make([]key[K], len(ids))
	for i, id := range ids {
		if keys[i], err = c.keyOf(id); err != nil {
			return nil, err
		}
	}
	return keys, nil
}

func checkLength(what, name string) error {
	if len(name) > MaxKeyBytes {
		return fmt.Errorf("%w: a %s of %d bytes, and the limit is %d", ErrTooLarge, what, len(name), MaxKeyBytes)
	}
	return nil
}

func checkBatch(n int) error {
	if n > MaxBatchKeys {
		return fmt.Errorf("%w: a batch of %d keys, and the limit is %d", ErrTooLarge, n, MaxBatchKeys)
	}
	return nil
}

// namesItself reports whether K is a string or integer type.
func namesItself[K comparable]() bool {
	v := reflect.Zero(reflect.TypeFor[K]())
	return v.Kind() == reflect.String || v.CanInt() || v.CanUint()
}

// formatKey names a key of such a type. It ignores a String method, which need
// not tell keys apart.
func formatKey[K comparable](id K) string {
	switch v := reflect.ValueOf(&id).Elem(); {
	case v.CanInt():
		return strconv.FormatInt(v.Int(), 10)
	case v.CanUint():
		return strconv.FormatUint(v.Uint(), 10)
	default:
		return v.String()
	}
}

// parseKey undoes formatKey. It fails for a name that no key has.
func parseKey[K comparable](name string) (id K, ok bool) {
	switch v := reflect.ValueOf(&id).Elem(); {
	case v.CanInt():
		n, _ := strconv.ParseInt(name, 10, 64) // any failure shows in the round trip
		v.SetInt(n)
	case v.CanUint():
		n, _ := strconv.ParseUint(name, 10, 64)
		v.SetUint(n)
	default:
		v.SetString(name)
	}
	return id, formatKey(id) == name
}
