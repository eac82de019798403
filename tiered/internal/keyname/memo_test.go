package keyname

import (
	"fmt"
	"math"
	"net/netip"
	"reflect"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"
	"unsafe"
	"weak"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// tellsApart checks that each key is remembered, and none taken for another.
func tellsApart[K comparable](t *testing.T, keys ...K) {
	t.Helper()
	m := NewMemo(reflect.TypeFor[K]())
	for i, key := range keys {
		name, _, found := m.Find(unsafe.Pointer(&key))
		require.False(t, found, "key %d was taken for key %s", i, name)
		m.Add(unsafe.Pointer(&key), strconv.Itoa(i), len(keys))
	}
	for i, key := range keys {
		name, _, _ := m.Find(unsafe.Pointer(&key))
		require.Equal(t, strconv.Itoa(i), name)
		image, _ := m.layout.image(unsafe.Pointer(&key))
		for j, other := range keys { // as if their hashes were the same
			require.Equal(t, i == j, m.layout.matches(unsafe.Pointer(&other), image), "keys %d and %d", i, j)
		}
	}
}

func TestKeysThatAFunctionCouldTellApartAreKeptApart(t *testing.T) {
	type mixed struct {
		a bool
		b int64
		c string
		d uint8
	}
	at := time.Unix(1e9, 0)
	tellsApart(t, mixed{}, mixed{a: true}, mixed{b: 1 << 56}, mixed{c: "\x00"}, mixed{d: 1})
	tellsApart(t, [2]string{"ab", ""}, [2]string{"a", "b"}, [2]string{"", "ab"}, [2]string{"a\x00", ""}, [2]string{"a", "\x00"})
	tellsApart(t, 0, math.Copysign(0, -1), math.NaN())
	tellsApart(t, at.UTC(), at.In(time.FixedZone("", 3600)), at.In(time.FixedZone("", 7200)))
	tellsApart(t, netip.MustParseAddr("fe80::1%a"), netip.MustParseAddr("fe80::1%b"), netip.MustParseAddr("fe80::1"))
	tellsApart(t, struct{}{})
	oneByteSet := make([][15]byte, 16)
	for i := range 15 {
		oneByteSet[i][i] = 1
	}
	tellsApart(t, oneByteSet...)
}

func TestPaddingAndTheAddressOfAStringDoNotCount(t *testing.T) {
	type padded struct {
		a uint8
		b string
	}
	m, key, same := NewMemo(reflect.TypeFor[padded]()), padded{1, "text"}, padded{1, strings.Clone("text")}
	*(*byte)(unsafe.Add(unsafe.Pointer(&same), 1)) = 0xff
	m.Add(unsafe.Pointer(&key), "name", 1)
	name, _, _ := m.Find(unsafe.Pointer(&same))
	assert.Equal(t, "name", name)
}

func TestTypesWhoseMeaningCanChangeHaveNoMemo(t *testing.T) {
	for _, key := range []any{new(int), [1]any{}, struct{ p *string }{}, struct{ c chan int }{}, struct{ p unsafe.Pointer }{}, [256]byte{}} {
		assert.Nil(t, NewMemo(reflect.TypeOf(key)), "%T", key)
	}
}

func TestLongKeysAndNamesAreNotRemembered(t *testing.T) {
	m := NewMemo(reflect.TypeFor[[2]string]())
	remembers := func(key [2]string, name string) bool {
		m.Add(unsafe.Pointer(&key), name, 1)
		_, _, found := m.Find(unsafe.Pointer(&key))
		return found
	}
	for n := range 2 * maxKey {
		assert.Equal(t, n <= maxKey, remembers([2]string{strings.Repeat("k", n)}, ""), n)
	}
	assert.False(t, remembers([2]string{"short"}, strings.Repeat("n", maxName+1)))
}

func TestMemoryFollowsTheSizeOfTheCache(t *testing.T) {
	m, key := NewMemo(reflect.TypeFor[int]()), 0
	for _, entries := range []int{5000, 0} {
		for range 30_000 {
			key++
			m.Add(unsafe.Pointer(&key), "name", entries)
			limit := max(2*entries, leastLimit)
			require.LessOrEqual(t, m.names, limit)
			require.LessOrEqual(t, len(m.table.Load().slots), 4*limit)
		}
	}
}

func TestAZoneIsKeptAliveWhileItsAddressIsRemembered(t *testing.T) {
	m := NewMemo(reflect.TypeFor[time.Time]())
	add := func(zone *time.Location) weak.Pointer[time.Location] {
		key := time.Unix(0, 0).In(zone)
		m.Add(unsafe.Pointer(&key), "name", 0)
		return weak.Make(zone)
	}
	first := add(time.FixedZone("first", 1))
	runtime.GC()
	require.NotNil(t, first.Value())

	for range leastLimit {
		add(time.FixedZone("later", 1))
	}
	runtime.GC()
	assert.Nil(t, first.Value())
	runtime.KeepAlive(m)
}

func TestReadersGetTheRightNameWhileTheTableIsReplaced(t *testing.T) {
	m := NewMemo(reflect.TypeFor[int]())
	var readers sync.WaitGroup
	for range 4 {
		readers.Go(func() {
			for i := range 40_000 {
				key := i / 2 % 3000
				if name, _, found := m.Find(unsafe.Pointer(&key)); !found {
					m.Add(unsafe.Pointer(&key), fmt.Sprint(key), 0)
				} else if !assert.Equal(t, fmt.Sprint(key), name) {
					return
				}
			}
		})
	}
	readers.Wait()
}
