package tiered

import (
	"errors"
	"fmt"
	"reflect"
	"time"

	"github.com/tiercache/tiercache/internal/idlist"
	"github.com/tiercache/tiercache/tiered/internal/engine"
	"github.com/tiercache/tiercache/tiered/internal/engine/secondary"
	"github.com/tiercache/tiercache/tiered/internal/engine/state"
)

// A view is what an index and a list have in common: a cache of ids under a
// secondary key, over a cache of rows.
type view[S, K comparable, V any] struct {
	ids    *Cache[S, idList[K]]
	rows   *Cache[K, V]
	reader *secondary.Reader
}

// viewOptions are the options that an index and a list have in common.
type viewOptions[S comparable, V any] struct {
	kind    string // "Index" or "List"
	name    string
	of      func(V) S
	hasLoad bool
	manual  bool
}

// newView makes a view, whose cache of ids has the options in ids and those of rows.
func newView[S, K comparable, V any](rows *Cache[K, V], o viewOptions[S, V], ids Options[S, idList[K]]) (v view[S, K, V], err error) {
	if err := checkView(o.kind, rows != nil, o.name != "", o.of != nil, o.hasLoad); err != nil {
		return v, err
	}
	ids.Name, ids.Observers, ids.Values.Codec = rows.Name()+"."+o.name, rows.observers, idCodec[K]{o.kind}
	keys := newKeyCodec(ids.Key)
	keyOf := func(row state.Value) string { return keys.encode(o.of(unboxed[V](row))).Name }
	told := keyOf
	if o.manual {
		told = nil
	}
	_, err = rows.engine.Attach(configOf(&ids, keys), told, func(e *engine.Engine) error {
		v.ids = cacheOn(e, keys, &ids)
		return announce(ids.Observers, v.ids)
	})
	if err != nil {
		return v, fmt.Errorf("tiered: New%s %q: %w", o.kind, o.name, err)
	}
	v.rows, v.reader = rows, &secondary.Reader{
		IDs: v.ids.engine.Reader, Rows: rows.engine.Reader, Of: keyOf,
		Count: func(ids state.Value) (int, error) {
			list := unboxed[idList[K]](ids)
			return len(list.All), refusal(list.Refused)
		},
		ID: func(ids state.Value, i int) state.Key {
			k, _ := rows.keyOf(unboxed[idList[K]](ids).All[i]) // idListOf has checked its length
			return k
		},
	}
	return v, nil
}

func checkView(kind string, hasCache, hasName, hasOf, hasLoad bool) error {
	if !hasCache {
		return fmt.Errorf("tiered: New%s needs a cache, and was given nil", kind)
	}
	var missing []error
	for i, has := range []bool{hasName, hasOf, hasLoad} {
		if !has {
			missing = append(missing, fmt.Errorf("tiered: %sOptions.%s is required", kind, []string{"Name", "Of", "Load"}[i]))
		}
	}
	return errors.Join(missing...)
}

// An idList is what a view caches for a key.
type idList[K comparable] struct {
	All []K
	// Refused is the number of ids if they are too many to keep. That is cached
	// too, or each read would load them all again.
	Refused int
}

// idListOf copies what a loader returned, and leaves out repeats.
func (c *Cache[K, V]) idListOf(loaded ...K) (idList[K], error) {
	if len(loaded) > MaxListIDs {
		return idList[K]{Refused: len(loaded)}, nil
	}
	ids, seen := make([]K, 0, len(loaded)), make(map[string]bool, len(loaded))
	for _, id := range loaded {
		k, err := c.keyOf(id)
		if err != nil {
			return idList[K]{}, err
		}
		if !seen[k.Name] {
			ids, seen[k.Name] = append(ids, id), true
		}
	}
	if data, _ := idlist.Encode(reflect.ValueOf(ids)); len(data) > MaxValueBytes {
		return idList[K]{Refused: len(ids)}, nil
	}
	return idList[K]{All: ids}, nil
}

// refusal continues a sentence about a list, or is nil for no ids refused.
func refusal(ids int) error {
	switch {
	case ids == 0:
		return nil
	case ids > MaxListIDs:
		return fmt.Errorf("has %d ids, and the limit is %d", ids, MaxListIDs)
	}
	return fmt.Errorf("has %d ids, which take more than the limit of %d bytes", ids, MaxValueBytes)
}

// refusalTTL keeps a refusal as long as a missing row, since no writer names a list that shrinks.
func refusalTTL(refused int, e *engine.Engine) time.Duration {
	if refused == 0 {
		return 0
	}
	return max(e.Config.NotFoundTTL, e.Config.MaxStaleness)
}

type idCodec[K comparable] struct{ kind string }

func (c idCodec[K]) Name() string { return c.kind + ":ids1" }

func (idCodec[K]) Check() error {
	if checker, ok := JSON[K]().(interface{ Check() error }); ok && idlist.UsesJSON(reflect.TypeFor[K]()) {
		return checker.Check()
	}
	return nil
}

func (idCodec[K]) Marshal(list idList[K]) ([]byte, error) {
	if list.Refused > 0 {
		return idlist.Refusal(list.Refused), nil
	}
	return idlist.Encode(reflect.ValueOf(list.All))
}

func (idCodec[K]) Unmarshal(data []byte) (list idList[K], err error) {
	if list.Refused, err = idlist.Decode(data, reflect.ValueOf(&list.All)); err == nil && list.Refused+len(list.All) == 0 {
		err = errors.New("no ids")
	}
	return list, err
}
