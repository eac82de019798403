// Package stores puts the off-heap cache and its peers behind one interface.
package stores

import (
	"unsafe"

	"github.com/VictoriaMetrics/fastcache"
	"github.com/coocood/freecache"

	"github.com/tiercache/tiercache/local/offheap"
)

// Store is a cache of bytes under test.
type Store interface {
	// Get reads into buf, which has room for the value, by the call that allocates least.
	Get(buf []byte, key string) bool
	Set(key string, value []byte)
	Close()
}

// Maker names a store and makes one with a budget in bytes.
type Maker struct {
	Name string
	New  func(budget int) (Store, error)
}

// All is the off-heap cache followed by its peers.
var All = []Maker{
	{"offheap", func(budget int) (Store, error) {
		c, err := offheap.New(offheap.Options{MaxBytes: int64(budget)})
		return ours{c}, err
	}},
	{"freecache", func(budget int) (Store, error) { return free{freecache.NewCache(budget)}, nil }},
	{"fastcache", func(budget int) (Store, error) { return fast{fastcache.New(budget)}, nil }},
}

// bytesOf spares the peers, whose keys are slices, a copy.
func bytesOf(key string) []byte { return unsafe.Slice(unsafe.StringData(key), len(key)) }

type ours struct{ c *offheap.Cache }

func (s ours) Get(buf []byte, key string) bool {
	_, ok := s.c.Get(buf[:0], key)
	return ok
}

func (s ours) Set(key string, value []byte) { _ = s.c.Set(key, value) }
func (s ours) Close()                       { _ = s.c.Close() }

type free struct{ c *freecache.Cache }

func (s free) Get(buf []byte, key string) bool {
	_, err := s.c.GetWithBuf(bytesOf(key), buf)
	return err == nil
}

func (s free) Set(key string, value []byte) { _ = s.c.Set(bytesOf(key), value, 0) }
func (s free) Close()                       {}

type fast struct{ c *fastcache.Cache }

func (s fast) Get(buf []byte, key string) bool {
	_, ok := s.c.HasGet(buf[:0], bytesOf(key))
	return ok
}

func (s fast) Set(key string, value []byte) { s.c.Set(bytesOf(key), value) }
func (s fast) Close()                       { s.c.Reset() }
