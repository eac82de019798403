package invalidation

import (
	"errors"
	"fmt"
	"time"

	"github.com/redis/go-redis/v9"
)

// refusedRetry is how long a listener waits after every way was refused.
const refusedRetry = 5 * time.Second

// A Listener receives one cache's messages. Its functions must return quickly.
type Listener struct {
	Cache string
	// Message is called for each message in turn, with an error for garbage. If
	// HashTags is set, calls for different partitions may overlap.
	Message func(Message, error)
	// State is called with nil when the subscription is made, and with the
	// cause when it is lost or refused.
	State func(error)

	// HashTags has the hash tag of each of the cache's partitions, by slot. With it
	// the listener can use any [Way], and without it only [ByPattern].
	HashTags map[int]string
	// Way, if it is set, is called with the way that is in use, as soon as some
	// partition is subscribed in it. Writers must be asked to publish in it.
	Way func(Way)
}

// A listener is a Listener and how far its subscription has got. Its own fields
// are guarded by Subscriber.mu.
type listener struct {
	Listener
	ways     []Way
	step     int       // the place in ways of the one in use
	refusals error     // of the ways before it
	restsTo  time.Time // once every way was refused

	servers   map[int]*redis.Client // the primary of each slot, on a cluster
	unlocated error                 // why servers still lacks a slot

	toldWay    Way // the last that Way was given
	subscribed bool
	reported   error // the last cause that State was given
}

// A need is a subscription on one connection.
type need struct {
	server *redis.Client
	subscription
	optional bool
}

// needsLocked returns the subscriptions of the way in use.
func (l *listener) needsLocked() (needs []need) {
	way, byPattern := l.ways[l.step], subscription{ByPattern, pattern(l.Cache)}
	switch {
	case time.Now().Before(l.restsTo):
		return nil
	case way == ByPattern:
		return []need{{subscription: byPattern}}
	}
	for slot, tag := range l.HashTags {
		if l.unlocated != nil && l.servers[slot] == nil {
			continue
		}
		needs = append(needs, need{server: l.servers[slot], subscription: subscription{way, partitionChannel(l.Cache, tag)}})
		if way == ByShard { // for writers that publish by pattern only
			needs = append(needs, need{server: l.servers[slot], subscription: byPattern, optional: true})
		}
	}
	return needs
}

// takesLocked reports whether a message that came from a server is for this listener.
// A cluster gives a message by pattern to every server, and first to the one that made it.
func (l *listener) takesLocked(server *redis.Client, slot int, byPattern bool) bool {
	if l.ways[l.step] == ByPattern {
		return byPattern && server == nil
	}
	return !byPattern || server != nil && server == l.servers[slot]
}

// reviewLocked moves on from a way that was refused. It returns the calls that tell
// the listener of changes.
func (l *listener) reviewLocked(outcome func(need) (refused bool, err error)) (tell []func()) {
	way, needs, state := l.ways[l.step], l.needsLocked(), error(nil)
	switch {
	case time.Now().Before(l.restsTo):
		state = errPending
	case way != ByPattern:
		state = l.unlocated
	}
	someStand := false
	for _, n := range needs {
		switch refused, err := outcome(n); {
		case n.optional:
		case err == nil:
			someStand = true
		case refused:
			if state = l.nextWayLocked(err); errors.Is(state, errPending) {
				return l.reviewLocked(outcome)
			}
			return l.tellStateLocked(state)
		case state == nil || errors.Is(state, errPending):
			state = err
		}
	}
	if someStand && l.Way != nil && way != l.toldWay {
		l.toldWay, tell = way, append(tell, func() { l.Way(way) })
	}
	return append(tell, l.tellStateLocked(state)...)
}

// nextWayLocked returns errPending, or all the refusals if no way is left.
func (l *listener) nextWayLocked(refusal error) error {
	if l.refusals != nil {
		refusal = fmt.Errorf("%w; %w", l.refusals, refusal)
	}
	l.subscribed = false
	if l.step++; l.step < len(l.ways) {
		l.refusals = refusal
		return errPending
	}
	l.step, l.refusals, l.restsTo = 0, nil, time.Now().Add(refusedRetry)
	return refusal
}

func (l *listener) tellStateLocked(state error) (tell []func()) {
	switch {
	case errors.Is(state, errPending), state == nil && l.subscribed, state != nil && errors.Is(state, l.reported):
		return nil
	}
	l.subscribed, l.reported = state == nil, state
	return []func(){func() { l.State(state) }}
}
