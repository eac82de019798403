package policy

// The history remembers evicted keys by fingerprint, in tables where a newcomer
// overwrites whatever has its slot. A record thus fades by chance, after about
// as many evictions as its table has slots, and needs no queue.
const (
	recordsPerEntry = 1.5
	recentPerEntry  = 0.08
)

// side is where an evicted key left the cache.
type side uint8

const (
	rejected side = iota // from the window, having lost its duel
	evicted              // from the main space
	neither
)

// record is what is kept of an evicted key.
type record struct {
	mark   uint16 // fingerprint<<1 | side
	usedAt tick
}

type history struct {
	entries int // the size of cache that the tables were made for
	records []record
	recent  [neither][]uint16 // fingerprints of the last few to leave by each side
	inPlace bool              // the tables have room for any size
}

// fingerprint is never zero, and fits in 15 bits. It mixes the whole hash,
// whose high bits alone choose the slot.
func fingerprint(hash uint32) uint16 { return max(uint16(hash*0x9e3779b1>>17), 1) }

func slot[T any](table []T, hash uint32) *T { return &table[uint64(hash)*uint64(len(table))>>32] }

func (h *history) inUse() bool { return len(h.records) > 0 }

// fit sizes the tables for a cache of that many entries, forgetting all if they are far off.
func (h *history) fit(entries int) {
	if entries <= h.entries+h.entries/2 && entries >= h.entries/2 && h.inUse() {
		return
	}
	h.entries = entries
	h.records = renew(h.records, recordsFor(entries), h.inPlace)
	for s := range h.recent {
		h.recent[s] = renew(h.recent[s], recentFor(entries), h.inPlace)
	}
}

func recordsFor(entries int) int { return int(float64(entries)*recordsPerEntry) + 1 }
func recentFor(entries int) int  { return int(float64(entries)*recentPerEntry) + 1 }

// renew returns an empty table of n slots.
func renew[T any](table []T, n int, inPlace bool) []T {
	if !inPlace {
		return make([]T, n)
	}
	clear(table[:n])
	return table[:n]
}

func (h *history) remember(hash uint32, from side, usedAt tick) {
	mark := fingerprint(hash)
	*slot(h.recent[from], hash) = mark
	*slot(h.records, hash) = record{mark<<1 | uint16(from), usedAt}
}

// takeRecent returns the side by which hash left a short while ago, if it did, and forgets that.
func (h *history) takeRecent(hash uint32) side {
	if h.inUse() {
		for s := range neither {
			if mark := slot(h.recent[s], hash); *mark == fingerprint(hash) {
				*mark = 0
				return s
			}
		}
	}
	return neither
}

// take returns the side by which hash left and its last use, if they are known, and forgets them.
func (h *history) take(hash uint32) (from side, usedAt tick) {
	if h.inUse() {
		if r := slot(h.records, hash); r.mark>>1 == fingerprint(hash) {
			from, r.mark = side(r.mark&1), 0
			return from, r.usedAt
		}
	}
	return neither, 0
}
