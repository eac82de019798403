package policy

import (
	"unsafe"

	"github.com/tiercache/tiercache/local/internal/sketch"
)

// Config.Memory is cut into one array after another, each with room for its
// largest size. They then grow and shrink in place, and leave no garbage.

// MemoryFor returns the size of a Config.Memory for that Config.Capacity.
func MemoryFor(capacity int) int { return new(Policy).carve(nil, capacity) }

// carve places the arrays in memory, unless that is nil, and returns the bytes that they take.
func (p *Policy) carve(memory []byte, capacity int) (size int) {
	ids := int(heads) + capacity + 1
	p.popularity.sketch.Use(take[sketch.Block](memory, &size, sketch.BlocksFor(2*max(ids, minSketch))))
	p.nodes = take[node](memory, &size, ids)
	p.weights = take[int64](memory, &size, ids)
	p.history.records = take[record](memory, &size, recordsFor(ids))
	for s := range p.history.recent {
		p.history.recent[s] = take[uint16](memory, &size, recentFor(ids))
	}
	p.history.inPlace = true
	return size
}

// take returns an empty slice with room for n items at *offset in memory, and moves the offset past it.
func take[T any](memory []byte, offset *int, n int) (s []T) {
	size := n * int(unsafe.Sizeof(s[0]))
	if memory != nil {
		s = unsafe.Slice((*T)(unsafe.Pointer(&memory[*offset:][:size][0])), n)[:0]
	}
	*offset += size
	return s
}

// Unused returns the parts of Config.Memory that hold nothing now. The caller may zero them.
func (p *Policy) Unused() [][]byte {
	if !p.inPlace {
		return nil
	}
	h := &p.history
	return [][]byte{
		tail(p.popularity.sketch.Blocks()), tail(p.nodes), tail(p.weights), tail(h.records), tail(h.recent[rejected]), tail(h.recent[evicted]),
	}
}

func tail[T any](s []T) []byte {
	s = s[len(s):cap(s)]
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(s))), len(s)*int(unsafe.Sizeof(s[0])))
}
