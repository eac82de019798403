package remote

import (
	"hash/crc32"
	"strconv"
)

const (
	// MaxPartitions is the most partitions that a cache may have.
	MaxPartitions = 1024

	clusterSlots = 16384
)

// A Key is a user's key, as Redis knows it.
type Key struct {
	Name      string
	Partition int
}

// Key places a name in its partition.
func (s *Store) Key(name string) Key {
	if len(s.parts) == 1 {
		return Key{Name: name}
	}
	return Key{name, int(hashName(name) % uint32(len(s.parts)))}
}

// hashName returns the CRC-32 (IEEE) of a name. Package crc32 takes only byte
// slices, and converting the name to one would allocate on every read.
func hashName(name string) uint32 {
	const short = 64 // past this, the loop below takes longer than the allocation
	if len(name) > short {
		return crc32.ChecksumIEEE([]byte(name))
	}
	sum := ^uint32(0)
	for i := range len(name) {
		sum = crc32.IEEETable[byte(sum)^name[i]] ^ sum>>8
	}
	return ^sum
}

// PartitionAt returns the partition that lives in a hash slot, if there is one.
func (s *Store) PartitionAt(slot int) (int, bool) {
	p := (slot*len(s.parts) + clusterSlots - 1) / clusterSlots
	return p, p >= 0 && p < len(s.parts) && s.parts[p].slot == slot
}

// slotOf spaces n partitions evenly. The first is in slot 0 whatever n is, so
// nodes that disagree on n meet there.
func slotOf(partition, n int) int { return partition * clusterSlots / n }

// hashTags returns each partition's tag: the least number that hashes to its slot.
func hashTags(n int) []string {
	wanted := make(map[int]int, n)
	for p := range n {
		wanted[slotOf(p, n)] = p
	}
	tags := make([]string, n)
	var digits []byte
	for i := int64(0); len(wanted) > 0; i++ {
		digits = strconv.AppendInt(digits[:0], i, 10)
		slot := hashSlot(digits)
		if p, ok := wanted[slot]; ok {
			tags[p] = string(digits)
			delete(wanted, slot)
		}
	}
	return tags
}

// hashSlot is Redis Cluster's hash: CRC-16/XMODEM, modulo the number of slots.
func hashSlot(tag []byte) int {
	var sum uint16
	for _, b := range tag {
		sum ^= uint16(b) << 8
		for range 8 {
			sum = sum<<1 ^ 0x1021*(sum>>15)
		}
	}
	return int(sum % clusterSlots)
}
