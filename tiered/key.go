package tiered

import (
	"reflect"
	"strconv"
	"unsafe"

	"github.com/tiercache/tiercache/tiered/internal/engine/state"
	"github.com/tiercache/tiercache/tiered/internal/keyname"
)

// A keyCodec converts between a user's keys and the engine's.
//
// Keys of string and integer types name themselves. A hit reinterprets such a
// key's memory, because Go has no conversion from a type parameter to its
// underlying type, and reflection would take a large part of the hit's time.
type keyCodec[K comparable] struct {
	kind keyKind
	name func(K) string // Options.Key, or the function that names a byte array
	memo *keyname.Memo  // of what name has returned, for hits; it may be nil
}

type keyKind uint8

const (
	namedKey keyKind = iota // a function gives the name
	stringKey
	signedKey
	unsignedKey
)

func newKeyCodec[K comparable](name func(K) string) keyCodec[K] {
	t := reflect.TypeFor[K]()
	if name == nil {
		form := keyname.FormOf(t)
		if form == nil {
			return keyCodec[K]{kind: kindOf(t)}
		}
		name = func(key K) string { return form.Name(unsafe.Pointer(&key)) }
	}
	return keyCodec[K]{namedKey, name, keyname.NewMemo(t)}
}

// kindOf returns namedKey for a type that cannot name itself. New refuses that
// without a Key function.
func kindOf(t reflect.Type) keyKind {
	switch zero := reflect.Zero(t); {
	case t.Kind() == reflect.String:
		return stringKey
	case zero.CanInt():
		return signedKey
	case zero.CanUint():
		return unsignedKey
	}
	return namedKey
}

// encode returns the engine's key, without its partition. It ignores a String
// method, which need not tell keys apart.
func (c *keyCodec[K]) encode(key K) state.Key {
	switch c.kind {
	case namedKey:
		return state.Key{Name: c.memo.Share(unsafe.Pointer(&key), c.name(key)), Original: key}
	case stringKey:
		return state.Key{Name: *(*string)(unsafe.Pointer(&key))}
	}
	return integerKey(bitsAt(unsafe.Pointer(&key), unsafe.Sizeof(key)), unsafe.Sizeof(key), c.kind == signedKey)
}

// decode undoes encode.
func (c *keyCodec[K]) decode(k *state.Key) (key K) {
	switch c.kind {
	case namedKey:
		key, _ = k.Original.(K) // this fails only for a nil interface, which is the zero K
	case stringKey:
		*(*string)(unsafe.Pointer(&key)) = k.Name
	default:
		setBitsAt(unsafe.Pointer(&key), unsafe.Sizeof(key), k.Number)
	}
	return key
}

func integerKey(bits uint64, size uintptr, signed bool) state.Key {
	if signed {
		unused := 64 - 8*size
		return state.Key{Name: strconv.FormatInt(int64(bits<<unused)>>unused, 10), Number: bits}
	}
	return state.Key{Name: strconv.FormatUint(bits, 10), Number: bits}
}

// bitsAt reads an integer of the given size, as if it had no sign.
func bitsAt(p unsafe.Pointer, size uintptr) uint64 {
	switch size {
	case 1:
		return uint64(*(*uint8)(p))
	case 2:
		return uint64(*(*uint16)(p))
	case 4:
		return uint64(*(*uint32)(p))
	}
	return *(*uint64)(p)
}

func setBitsAt(p unsafe.Pointer, size uintptr, bits uint64) {
	switch size {
	case 1:
		*(*uint8)(p) = uint8(bits)
	case 2:
		*(*uint16)(p) = uint16(bits)
	case 4:
		*(*uint32)(p) = uint32(bits)
	default:
		*(*uint64)(p) = bits
	}
}

// hitByName is hit for a key that a function names. A name is remembered once it
// has found an entry, so keys that are read only once leave nothing behind.
func (c *Cache[K, V]) hitByName(key K, usable bool) *state.Entry {
	name, hash, remembered := c.keys.memo.Find(unsafe.Pointer(&key))
	if !remembered {
		name = c.keys.name(key)
		hash = keyname.Hash(name)
	}
	e := c.state.HitByHash(name, hash, usable)
	if e != nil && !remembered {
		c.keys.memo.Add(unsafe.Pointer(&key), e.Key.Name, c.state.Objects())
	}
	return e
}

// keyOf returns the engine's key, or an error if its name is too long.
func (c *Cache[K, V]) keyOf(key K) (state.Key, error) {
	k := c.keys.encode(key)
	err := c.engine.Place(&k)
	return k, err
}

// keysOf is keyOf for a batch of reads. It leaves out the keys that are too
// long, and returns the places of the others in keys, and the first error.
func (c *Cache[K, V]) keysOf(keys []K) (named []state.Key, places []int, refused error) {
	named, places = make([]state.Key, 0, len(keys)), make([]int, 0, len(keys))
	for i, key := range keys {
		if k, err := c.keyOf(key); err == nil {
			named, places = append(named, k), append(places, i)
		} else if refused == nil {
			refused = err
		}
	}
	return named, places, refused
}
