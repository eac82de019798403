package lossless

import (
	"hash/maphash"
	"reflect"
	"slices"
)

// entries compares two maps of one length.
func (c *comparison) entries(was, is reflect.Value) (path string, differs bool) {
	var strays []entry // of was, whose keys are not in is
	e := entry{reflect.New(was.Type().Key()).Elem(), reflect.New(was.Type().Elem()).Elem()}
	other := reflect.New(was.Type().Elem()).Elem()
	for entries := was.MapRange(); entries.Next(); {
		e.key.SetIterKey(entries)
		e.value.SetIterValue(entries)
		found := is.MapIndex(e.key)
		if !found.IsValid() {
			strays = append(strays, entry{copyOf(e.key), copyOf(e.value)})
			continue
		}
		other.Set(found)
		if path, differs = c.values(e.value, other); differs {
			return prepend("[key]", path), true
		}
	}
	if len(strays) == 0 {
		return "", false
	}
	return c.pair(strays, was, is)
}

type entry struct{ key, value reflect.Value }

// pair finds each stray a partner in is. Keys can have one meaning and not be
// ==, as with times, pointers and NaN.
func (c *comparison) pair(strays []entry, was, is reflect.Value) (path string, differs bool) {
	unpaired := map[uint64][]entry{}
	for key, value := range is.Seq2() {
		if !was.MapIndex(key).IsValid() {
			e := entry{copyOf(key), copyOf(value)}
			h := c.hash(e.key)
			unpaired[h] = append(unpaired[h], e)
		}
	}
	for _, stray := range strays {
		h := c.hash(stray.key)
		path = "'s keys"
		i := slices.IndexFunc(unpaired[h], func(e entry) bool {
			if _, differs := c.values(stray.key, e.key); differs {
				return false
			}
			inner, differs := c.values(stray.value, e.value)
			path = prepend("[key]", inner)
			return !differs
		})
		if i < 0 {
			return path, true
		}
		unpaired[h] = slices.Delete(unpaired[h], i, i+1)
	}
	return "", false
}

var seed = maphash.MakeSeed()

// hash is equal for keys that have one meaning. It spares pair from trying
// every key of a large map against every other.
func (c *comparison) hash(key reflect.Value) (h uint64) {
	switch s := c.shapeOf(key.Type()); {
	case isTime(key.Type()):
		return uint64(timeIn(key).UnixNano())
	case s.same != nil || s.equal != nil || s.isJSON || s.valid != nil:
	case key.Kind() == reflect.String:
		return maphash.String(seed, key.String())
	case key.CanInt():
		return uint64(key.Int())
	case key.CanUint():
		return key.Uint()
	default:
		for _, f := range s.fields {
			if !f.mayGain {
				h = 31*h + c.hash(f.of(key))
			}
		}
	}
	return h
}
