package invalidation

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/tiercache/tiercache/versioning"
)

const channelRoot = "cache-update:"

// ChannelPrefix returns the start of a cache's channels. The key, or the tag, follows it.
func ChannelPrefix(cache string) string { return channelRoot + cache + ":" }

func pattern(cache string) string { return ChannelPrefix(cache) + "*" }

// partitionChannel returns the channel that carries all of a partition's writes.
func partitionChannel(cache, hashTag string) string {
	return ChannelPrefix(cache) + "{" + hashTag + "}"
}

func isHashTag(name string) bool { return strings.HasPrefix(name, "{") && strings.HasSuffix(name, "}") }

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

	// StampBefore and StampAfter stand for the partition's history before and after
	// the write. They are set only if Stamped is, since not every writer knows them.
	StampBefore, StampAfter uint32
	Stamped                 bool
}

// maxPayload is longer than any message of format 1, and keeps garbage cheap.
const maxPayload = 1024

// parseMessage reads format 1: "1 op slot epoch term seq microseconds", and perhaps
// the two stamps. Later fields are ignored, so that the format can grow.
func parseMessage(name, payload string) (Message, error) {
	if len(payload) > maxPayload {
		return Message{}, fmt.Errorf("a message of %d bytes", len(payload))
	}
	rest, ok := strings.CutPrefix(payload, "1 ")
	if !ok {
		return Message{}, errors.New("a message that is not in format 1")
	}
	op, rest, _ := strings.Cut(rest, " ")
	m, err := parseFields(rest)
	if err != nil {
		return Message{}, err
	}
	return m.of(op, name)
}

func isBatch(payload string) bool { return strings.HasPrefix(payload, "2 ") }

var errBatch = errors.New("a message of format 2 that is cut short or has no stamps")

// parseBatch reads format 2, and appends a message for each write in it. The first line
// is "2 slot epoch term seq microseconds before after", with the first write's seq.
// Each write follows as "op length name", with nothing between one and the next.
func parseBatch(payload string, messages []Message) ([]Message, error) {
	header, writes, _ := strings.Cut(strings.TrimPrefix(payload, "2 "), "\n")
	next, err := parseFields(header)
	if err != nil {
		return nil, err
	}
	if !next.Stamped || writes == "" {
		return nil, errBatch
	}
	for writes != "" {
		op, rest, _ := strings.Cut(writes, " ")
		length, rest, ok := strings.Cut(rest, " ")
		n, err := strconv.ParseUint(length, 10, 31)
		if !ok || err != nil || int(n) > len(rest) {
			return nil, errBatch
		}
		// The name may be kept for long, and must not keep the whole batch.
		m, err := next.of(op, strings.Clone(rest[:n]))
		if err != nil {
			return nil, err
		}
		messages, writes = append(messages, m), rest[n:]
		next.At.Seq, next.StampBefore = next.At.Seq+1, next.StampAfter
	}
	return messages, nil
}

// parseFields reads "slot epoch term seq microseconds", and the two stamps if they follow.
func parseFields(text string) (Message, error) {
	const required = 5
	var numbers [required + 2]uint64
	found := 0
	for field := range strings.SplitSeq(text, " ") {
		n, err := strconv.ParseUint(field, 10, 53) // what Lua can count to
		if err != nil || found == len(numbers) || found >= required && n > math.MaxUint32 {
			break
		}
		numbers[found] = n
		found++
	}
	if found < required {
		return Message{}, fmt.Errorf("a message with %d of its %d numbers", found, required)
	}
	m := Message{
		Slot: int(min(numbers[0], 1<<14)), Published: time.UnixMicro(int64(numbers[4])),
		At: versioning.Position{Epoch: numbers[1], Term: numbers[2], Seq: numbers[3]},
	}
	if found == len(numbers) {
		m.StampBefore, m.StampAfter, m.Stamped = uint32(numbers[5]), uint32(numbers[6]), true
	}
	return m, nil
}

// of returns the message with an operation and a name.
func (m Message) of(op, name string) (Message, error) {
	switch m.Op, m.Name = versioning.Op(op), name; m.Op {
	case versioning.OpUpdate, versioning.OpDelete, versioning.OpTag, versioning.OpClear:
		return m, nil
	}
	return Message{}, errors.New("a message with an unknown operation")
}
