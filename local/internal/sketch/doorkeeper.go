package sketch

const keysPerWord = 2 // of the cache's size; many times that number pass between two resets

// Doorkeeper is a Bloom filter that absorbs each key's first use, so that keys
// seen only once stay out of the sketch. A key's three bits lie in one word.
// It is not safe for concurrent use. Call Grow first.
type Doorkeeper struct {
	words []uint64
}

// Grow makes the filter large enough for a cache of that many entries. No answer changes.
func (d *Doorkeeper) Grow(entries int) { d.words = stretch(d.words, entries/keysPerWord) }

func (d *Doorkeeper) locate(hash uint32) (word *uint64, mask uint64) {
	choice := uint64(hash) * golden
	return &d.words[uint64(hash)*uint64(len(d.words))>>32], 1<<(choice>>58) | 1<<(choice>>52&63) | 1<<(choice>>46&63)
}

// Has reports whether hash was added. It can be wrong only by saying yes.
func (d *Doorkeeper) Has(hash uint32) bool {
	word, mask := d.locate(hash)
	return *word&mask == mask
}

// Add adds hash, and reports whether it is new.
func (d *Doorkeeper) Add(hash uint32) bool {
	word, mask := d.locate(hash)
	before := *word
	*word |= mask
	return *word != before
}

// Reset forgets every key.
func (d *Doorkeeper) Reset() { clear(d.words) }
