package invalidation

import (
	"github.com/redis/go-redis/v9"

	"github.com/tiercache/tiercache/versioning"
)

// An inbox hands one connection's messages to the listeners. A write may be published
// in several ways, and each listener should get it once. Only the connection's reader uses it.
type inbox struct {
	from *connection
	// latest is the last write that came on each partition's own channel.
	latest map[partitionID]versioning.Position
}

type partitionID struct {
	cache string
	slot  int
}

func (in *inbox) deliver(raw *redis.Message) {
	cache, name := splitChannel(raw.Channel)
	byPattern := raw.Pattern != ""
	var one [1]Message
	messages, err := one[:], error(nil)
	switch batch := isBatch(raw.Payload); {
	case batch && byPattern && isHashTag(name):
		return // the pattern also matches the channels of the other ways
	case batch && !byPattern:
		messages, err = parseBatch(raw.Payload, one[:0])
	default:
		one[0], err = parseMessage(name, raw.Payload)
	}
	if err != nil {
		messages = []Message{{}}
	} else if in.isRepeat(cache, messages[len(messages)-1], byPattern) {
		return
	}

	s := in.from.subscriber
	var room [2]*listener
	listeners := room[:0]
	s.mu.Lock()
	for _, l := range s.listeners[cache] {
		if l.takesLocked(in.from.server, messages[0].Slot, byPattern) {
			listeners = append(listeners, l)
		}
	}
	s.mu.Unlock()
	for _, l := range listeners {
		for _, m := range messages {
			l.Message(m, err)
		}
	}
}

// isRepeat reports whether a message by pattern follows the same write by shard.
// Scripts publish in that order, and only a connection to a primary has both.
func (in *inbox) isRepeat(cache string, m Message, byPattern bool) bool {
	if in.from.server == nil {
		return false
	}
	id := partitionID{cache, m.Slot}
	if byPattern {
		return m.Stamped && in.latest[id].Includes(m.At)
	}
	const most = 1 << 16 // far more than a client's caches have, so only garbage gets here
	if in.latest == nil || len(in.latest) > most {
		in.latest = map[partitionID]versioning.Position{}
	}
	in.latest[id] = m.At
	return false
}
