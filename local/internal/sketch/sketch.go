// Package sketch estimates how often keys were seen lately, in a few bytes a key.
//
// It is a count-min sketch of 4-bit counters. A key's four counters lie in one
// cache line, and only the smallest of them are raised, which keeps collisions
// from inflating the others. Halving every counter makes old use fade.
package sketch

// Max is the highest estimate.
const Max = 15

const (
	blockWords   = 8 // a cache line; each of a key's counters is in its own pair of words
	keysPerBlock = 8
	golden       = 0x9e3779b97f4a7c15 // 2^64 divided by the golden ratio
)

// A Block is the counters of a few keys.
type Block [blockWords]uint64

// Sketch is not safe for concurrent use. Call Grow first.
type Sketch struct {
	blocks []Block
}

// BlocksFor returns how many blocks a cache of that many entries needs.
func BlocksFor(entries int) int { return (entries + keysPerBlock - 1) / keysPerBlock }

// Use empties the sketch, and has it grow within room's capacity for as long as it can.
func (s *Sketch) Use(room []Block) { s.blocks = room[:0] }

// Blocks returns the sketch's memory.
func (s *Sketch) Blocks() []Block { return s.blocks }

// Capacity returns the size of cache that the sketch is large enough for.
func (s *Sketch) Capacity() int { return len(s.blocks) * keysPerBlock }

// Grow makes the sketch large enough for a cache of that many entries. No estimate changes.
func (s *Sketch) Grow(entries int) {
	s.blocks = stretch(s.blocks, BlocksFor(entries))
}

// stretch repeats each cell until there are at least n. A hash picks its cell
// in proportion to its value, so it finds a copy of the cell that it had.
func stretch[T any](cells []T, n int) []T {
	if len(cells) == 0 {
		cells = lengthen(cells, max(n, 1))
		clear(cells)
		return cells
	}
	if n <= len(cells) {
		return cells
	}
	factor := (n + len(cells) - 1) / len(cells)
	stretched := lengthen(cells, factor*len(cells))
	for i := len(stretched) - 1; i >= 0; i-- { // from the end, since the two may share their memory
		stretched[i] = cells[i/factor]
	}
	return stretched
}

// lengthen returns n cells, which are those of the old slice if it has the room.
func lengthen[T any](cells []T, n int) []T {
	if n <= cap(cells) {
		return cells[:n]
	}
	return make([]T, n)
}

// locate returns the key's block, and bits that choose its counters there: five for each.
func (s *Sketch) locate(hash uint32) (*Block, uint64) {
	return &s.blocks[uint64(hash)*uint64(len(s.blocks))>>32], uint64(hash) * golden >> 44
}

// counter returns the word and the shift of a key's i-th counter.
func counter(choice uint64, i uint64) (word, shift uint64) {
	choice >>= 5 * i
	return (2*i + choice&1) % blockWords, choice & 0x1e << 1
}

// Estimate returns how often hash was seen, from 0 to Max. It can be too high, never too low.
func (s *Sketch) Estimate(hash uint32) int {
	b, choice := s.locate(hash)
	w0, s0 := counter(choice, 0)
	w1, s1 := counter(choice, 1)
	w2, s2 := counter(choice, 2)
	w3, s3 := counter(choice, 3)
	return int(min(b[w0]>>s0&Max, b[w1]>>s1&Max, b[w2]>>s2&Max, b[w3]>>s3&Max))
}

// Increment counts one use of hash.
func (s *Sketch) Increment(hash uint32) {
	b, choice := s.locate(hash)
	w0, s0 := counter(choice, 0)
	w1, s1 := counter(choice, 1)
	w2, s2 := counter(choice, 2)
	w3, s3 := counter(choice, 3)
	c0, c1, c2, c3 := b[w0]>>s0&Max, b[w1]>>s1&Max, b[w2]>>s2&Max, b[w3]>>s3&Max
	least := min(c0, c1, c2, c3)
	if least == Max {
		return
	}
	// The sign of c-least-1 says without a branch whether c is the least.
	b[w0] += (c0 - least - 1) >> 63 << s0
	b[w1] += (c1 - least - 1) >> 63 << s1
	b[w2] += (c2 - least - 1) >> 63 << s2
	b[w3] += (c3 - least - 1) >> 63 << s3
}

// Halve halves every estimate, rounding down.
func (s *Sketch) Halve() {
	for i := range s.blocks {
		for w, word := range &s.blocks[i] {
			s.blocks[i][w] = word >> 1 & 0x7777777777777777
		}
	}
}
