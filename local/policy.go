package local

import "github.com/tiercache/tiercache/local/internal/policy"

// Policy is the rule by which a full cache chooses the entry to evict. A use is
// a hit or a write. Reads and writes reach the policy in batches, so a large or
// busy cache follows the classic rules closely but not to the letter.
type Policy uint8

// The policies.
const (
	// WTinyLFU weighs how often and how lately keys were used, and may turn a new
	// key away. It is the default, and on most workloads has the best hit rate.
	WTinyLFU = Policy(policy.WTinyLFU)
	// LRU evicts the entry that was used least recently.
	LRU = Policy(policy.LRU)
	// LFU evicts the entry with the fewest uses since it came in, and of those
	// the least recently used. Its counts never fade.
	LFU = Policy(policy.LFU)
	// FIFO evicts the entry that came in first. A new value keeps its key's place.
	FIFO = Policy(policy.FIFO)
)

// needsEveryUse reports whether p's order depends on each single use, so that
// hits must not be sampled and updates must keep their place among them.
func (p Policy) needsEveryUse() bool { return p == LRU || p == LFU }
