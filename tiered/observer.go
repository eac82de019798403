package tiered

import (
	"context"
	"strconv"
	"time"

	"github.com/tiercache/tiercache/internal/loads"
	"github.com/tiercache/tiercache/tiered/internal/engine/report"
)

// An Observer watches a cache. Any field may be nil. They are called from many
// goroutines, and must return quickly and not close the cache. Local hits reach
// no observer; count them with [Cache.Stats].
//
// It also watches the cache's indexes and lists, whose events and spans have
// their own names in Cache.
type Observer struct {
	// Event is called after something happened.
	Event func(Event)

	// Span is called before a load, or a Redis call made for a caller. The
	// context that it returns goes to the loader, and end gets the outcome.
	Span func(ctx context.Context, span Span) (_ context.Context, end func(error))

	// Attach is called for each index or list that is made on the cache. Its
	// error makes [NewIndex] or [NewList] fail.
	Attach func(Monitor) error
}

// A Monitor is a cache, an index or a list, as those see it who export its figures.
type Monitor interface {
	Name() string
	Stats() Stats
	Health() Health
}

// announce tells observers of a new index or list.
func announce(observers []Observer, m Monitor) error {
	for _, o := range observers {
		if o.Attach == nil {
			continue
		}
		if err := loads.Guard("tiered: an observer", func() error { return o.Attach(m) }); err != nil {
			return err
		}
	}
	return nil
}

// A Span describes work that is about to start.
type Span struct {
	Cache string    // the cache's name
	Kind  EventKind // EventLoad or EventRedisCall
	Op    string    // as in Event
	Keys  int       // how many keys the work covers
}

// An Event is something that happened in a cache. Its kind says which fields are set.
type Event struct {
	Cache    string // the cache's name
	Kind     EventKind
	Op       string // one of a few fixed words, fit for a metric label
	Key      string // a key's name or a tag: users' text
	Count    int
	Duration time.Duration
	Err      error
}

// EventKind says what an [Event] reports. Later releases may add kinds.
type EventKind uint8

// The kinds of event.
const (
	// EventLoad: a loader returned. Op is "load" or "load_many"; Count is the
	// number of keys. A missing row is no error.
	EventLoad EventKind = EventKind(report.EventLoad)

	// EventRedisCall: a round trip ended, with Duration and Err. Op is "fetch",
	// "store", "write", "heartbeat", "sweep" or "filter".
	EventRedisCall EventKind = EventKind(report.EventRedisCall)

	// EventMessage: a write was heard and applied. Op is "update", "delete",
	// "tag" or "clear". Duration is the delay from Redis's clock to this node's.
	EventMessage EventKind = EventKind(report.EventMessage)

	// EventGap: messages were missed, so local entries must be checked again.
	EventGap EventKind = EventKind(report.EventGap)

	// EventSweep: a sweep ended after Duration, and dropped Count outdated entries.
	EventSweep EventKind = EventKind(report.EventSweep)

	// EventDeferred: a write to Key was queued because of Err. Op is as in
	// EventMessage.
	EventDeferred EventKind = EventKind(report.EventDeferred)

	// EventReplayed: Count queued writes reached Redis.
	EventReplayed EventKind = EventKind(report.EventReplayed)

	// EventFault: the fault named by Op began, with Err, or ended, with none.
	// Op is "redis", "subscription", "publish", "partitions", "breaker", "filter",
	// "unsuitable", "refused" or "reads".
	EventFault EventKind = EventKind(report.EventFault)

	// EventAuditMismatch: the cached value of Key differs from the database
	// for longer than the bound. Some write was not reported.
	EventAuditMismatch EventKind = EventKind(report.EventAuditMismatch)
)

var eventNames = [...]string{
	EventLoad: "load", EventRedisCall: "redis_call", EventMessage: "message",
	EventGap: "gap", EventSweep: "sweep", EventDeferred: "deferred",
	EventReplayed: "replayed", EventFault: "fault", EventAuditMismatch: "audit_mismatch",
}

// String returns the kind in lower case, such as "redis_call".
func (k EventKind) String() string {
	if k == 0 || int(k) >= len(eventNames) {
		return "event_" + strconv.Itoa(int(k))
	}
	return eventNames[k]
}

// observersOf returns a cache's observers in the engine's form.
func observersOf(cache string, observers []Observer) []report.Observer {
	adapted := make([]report.Observer, len(observers))
	for i, o := range observers {
		if o.Event != nil {
			adapted[i].Event = func(e report.Event) {
				o.Event(Event{Cache: cache, Kind: EventKind(e.Kind), Op: e.Op, Key: e.Key, Count: e.Count, Duration: e.Duration, Err: e.Err})
			}
		}
		if o.Span != nil {
			adapted[i].Span = func(ctx context.Context, kind report.Kind, op string, keys int) (context.Context, func(error)) {
				return o.Span(ctx, Span{Cache: cache, Kind: EventKind(kind), Op: op, Keys: keys})
			}
		}
	}
	return adapted
}
