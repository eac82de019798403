package remote

import (
	"hash/crc32"
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestHashSlotIsRedisClusters(t *testing.T) {
	assert.Equal(t, 0x31C3, hashSlot([]byte("123456789"))) // CRC-16/XMODEM's check value
}

func TestHashOfANameIsItsCRC32(t *testing.T) {
	var name []byte
	for i := range 100 {
		require.Equal(t, crc32.ChecksumIEEE(name), hashName(string(name)))
		name = append(name, byte(i*37))
	}
}

func TestPartitionsSitInEvenlySpacedSlots(t *testing.T) {
	for _, n := range []int{1, 3, 64, MaxPartitions} {
		s := NewStore(nil, Config{Partitions: n})
		for p, tag := range hashTags(n) {
			slot := hashSlot([]byte(tag))
			require.Equal(t, p*clusterSlots/n, slot)
			found, ok := s.PartitionAt(slot)
			require.True(t, ok && found == p)
			_, ok = s.PartitionAt(slot + 1)
			require.False(t, ok)
		}
	}
}

func TestKeysSpreadEvenly(t *testing.T) {
	s := NewStore(nil, Config{Partitions: 64})
	var counts [64]int
	for i := range 64_000 {
		counts[s.Key(strconv.Itoa(i)).Partition]++
	}
	for _, n := range counts {
		assert.InDelta(t, 1000, n, 150)
	}
}
