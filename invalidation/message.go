package invalidation

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/tiercache/tiercache/versioning"
)

const channelRoot = "cache-update:"

// ChannelPrefix returns the start of a cache's channels. The key, or the tag, follows it.
func ChannelPrefix(cache string) string { return channelRoot + cache + ":" }

func pattern(cache string) string { return ChannelPrefix(cache) + "*" }

// splitChannel undoes ChannelPrefix. A cache's name has no colon; a key may.
func splitChannel(channel string) (cache, name string) {
	cache, name, _ = strings.Cut(strings.TrimPrefix(channel, channelRoot), ":")
	return cache, name
}

// A Message announces a write.
type Message struct {
	Op        versioning.Op
	Name      string // the key or the tag
	Slot      int    // the hash slot of the partition
	At        versioning.Position
	Published time.Time // by Redis's clock
}

// maxPayload is longer than any message, and keeps garbage cheap.
const maxPayload = 1024

// parseMessage reads "1 op slot epoch term seq microseconds". Later fields are
// ignored, so that the format can grow.
func parseMessage(name, payload string) (Message, error) {
	if len(payload) > maxPayload {
		return Message{}, fmt.Errorf("a message of %d bytes", len(payload))
	}
	fields := strings.Split(payload, " ")
	if len(fields) < 7 || fields[0] != "1" {
		return Message{}, errors.New("a message that is not in format 1")
	}
	var numbers [5]uint64
	for i := range numbers {
		n, err := strconv.ParseUint(fields[2+i], 10, 53) // what Lua can count to
		if err != nil {
			return Message{}, fmt.Errorf("a message whose field %d is not a number", 3+i)
		}
		numbers[i] = n
	}
	m := Message{
		Op: versioning.Op(fields[1]), Name: name, Slot: int(min(numbers[0], 1<<14)),
		At:        versioning.Position{Epoch: numbers[1], Term: numbers[2], Seq: numbers[3]},
		Published: time.UnixMicro(int64(numbers[4])),
	}
	switch m.Op {
	case versioning.OpUpdate, versioning.OpDelete, versioning.OpTag, versioning.OpClear:
		return m, nil
	}
	return Message{}, errors.New("a message with an unknown operation")
}
