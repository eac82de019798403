package remote

import (
	"math/bits"
	"sync/atomic"
)

// No reply is larger than its caller has made room for. Each query says how many
// bytes of value it takes, and a longer value is asked for again with room for it.
// The room counts towards a round trip's size and budget as the bytes sent do.

const (
	// The least room for a lone query's value, and for each value of a batch. A
	// batch's values share their room, so only their average matters.
	minRoomAlone   = 8 << 10
	minRoomInBatch = 1 << 10

	// maxRoomBits gives the length of the longest envelope, with all its tags,
	// rounded up. fetch.lua takes anything longer for damage.
	maxRoomBits = 25
)

// valueSizes follows the lengths of a cache's envelopes, so that most fit at the first try.
type valueSizes struct {
	recent atomic.Int64 // the longest of late; each shorter one takes an eighth off
}

// saw records an envelope's length.
func (v *valueSizes) saw(length int) {
	if recent := v.recent.Load(); max(recent, int64(length)) > minRoomInBatch {
		v.recent.Store(max(int64(length), recent-recent/8))
	}
}

// room returns the bytes to allow for each value of so many queries, as a power of two.
func (v *valueSizes) room(queries int) int {
	least := int64(minRoomAlone)
	if queries > 1 {
		least = minRoomInBatch
	}
	return 1 << bits.Len(uint(min(max(v.recent.Load(), least), 1<<maxRoomBits)-1))
}

// boxedRooms holds each power of two as go-redis takes it, which saves a read an allocation.
var boxedRooms = func() (rooms [maxRoomBits + 1]any) {
	for i := range rooms {
		rooms[i] = 1 << i
	}
	return rooms
}()

func boxedRoom(room int) any { return boxedRooms[bits.Len(uint(room))-1] }
