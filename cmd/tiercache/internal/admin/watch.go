package admin

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"time"

	"github.com/tiercache/tiercache/cmd/tiercache/internal/show"
	"github.com/tiercache/tiercache/invalidation"
	"github.com/tiercache/tiercache/remote"
	"github.com/tiercache/tiercache/versioning"
)

// An Event is a write, or news of the watch itself.
type Event struct {
	Time time.Time `json:"time"` // of a write, on Redis's clock
	// Kind is a [versioning.Op], or one of the constants below.
	Kind   string     `json:"event"`
	Name   *show.Name `json:"name,omitempty"` // the key or the tag
	Missed uint64     `json:"missed,omitempty"`
	Detail string     `json:"detail,omitempty"`
}

// The kinds of event that are not writes.
const (
	Listening = "listening"
	Lost      = "lost"    // the subscription failed, and is being made again
	Missed    = "missed"  // some writes were not heard
	Reset     = "reset"   // Redis lost history, which voids a partition
	Garbage   = "garbage" // a message that no node can read
)

const (
	// backlog is how many messages may wait for the output. More are dropped, and show as missed.
	backlog = 16_384

	pollEvery = time.Second
	// askEvery is well within the time for which writers keep to a way that was asked for.
	askEvery = time.Minute
)

// A watcher follows one cache. All of its fields belong to the goroutine of Watch.
type watcher struct {
	admin *Admin
	cache Cache
	emit  func(Event)
	way   invalidation.Way // empty until the first subscription
	lost  bool             // the subscription is down, and that has been told
	tail  tail
}

// Watch passes emit each write to a cache, until ctx ends or emit fails. It gives up
// by itself only if it cannot subscribe at the start.
func (a *Admin) Watch(ctx context.Context, cache Cache, emit func(Event) error) error {
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	w := &watcher{admin: a, cache: cache, emit: func(e Event) {
		if e.Time.IsZero() {
			e.Time = time.Now()
		}
		if ctx.Err() == nil {
			if err := emit(e); err != nil {
				stop(err)
			}
		}
	}}
	w.tail = tail{emit: w.emit, partitions: map[int]*progress{}, bulk: map[bulkWrite]*echo{}}

	steps := make(chan func(), backlog)
	subscriber := invalidation.NewSubscriber(a.Conn.UniversalClient)
	defer subscriber.Close()
	subscriber.Listen(w.listener(ctx, steps, stop))

	poll, ask := time.NewTicker(pollEvery), time.NewTicker(askEvery)
	defer poll.Stop()
	defer ask.Stop()
	for {
		select {
		case <-ctx.Done():
			if err := context.Cause(ctx); !errors.Is(err, context.Canceled) {
				return err
			}
			return nil
		case step := <-steps:
			step()
		case <-ask.C:
			w.askForMessages()
		case <-poll.C:
			for range len(steps) { // what has arrived is not missed
				(<-steps)()
			}
			if w.way != "" && w.tail.review() {
				subscriber.Restart(cache.Name) // it may be to a primary that was replaced
			}
			w.poll(ctx)
		}
	}
}

// listener turns the subscriber's calls into steps for the watcher's goroutine.
func (w *watcher) listener(ctx context.Context, steps chan<- func(), stop func(error)) invalidation.Listener {
	hashTags := map[int]string{}
	for _, count := range w.cache.Counts {
		maps.Copy(hashTags, w.admin.visit(remote.Config{Name: w.cache.Name, Partitions: count}).HashTags())
	}
	var way invalidation.Way // only the subscriber's goroutine uses it
	return invalidation.Listener{
		Cache: w.cache.Name, HashTags: hashTags, Way: func(chosen invalidation.Way) { way = chosen },
		Message: func(m invalidation.Message, err error) {
			select {
			case steps <- func() { w.heard(ctx, m, err) }:
			default:
			}
		},
		State: func(err error) {
			chosen := way
			select {
			case steps <- func() { w.subscribed(ctx, chosen, err, stop) }:
			case <-ctx.Done():
			}
		},
	}
}

func (w *watcher) subscribed(ctx context.Context, way invalidation.Way, err error, stop func(error)) {
	switch {
	case err != nil && w.way == "":
		stop(fmt.Errorf("cannot subscribe: %w", err))
	case err != nil && !w.lost:
		w.lost = true
		w.emit(Event{Kind: Lost, Detail: err.Error()})
	case err == nil:
		w.way, w.lost = way, false
		w.askForMessages()
		w.poll(ctx)
		w.emit(Event{Kind: Listening, Detail: "by " + string(way)})
	}
}

// askForMessages has writers publish in the watcher's way, which need not be any node's.
// If Redis refuses that, the writes that are not published so show as missed.
func (w *watcher) askForMessages() {
	for _, count := range w.cache.Counts {
		v := w.admin.visit(remote.Config{Name: w.cache.Name, Partitions: count})
		v.ListensBy(w.way)
		v.askPrimary(upTo(count))
	}
}

// poll tells the tail where the partitions stand. A failure shows in the subscription too.
func (w *watcher) poll(ctx context.Context) {
	if w.way == "" {
		return
	}
	readings, _ := w.admin.read(ctx, w.cache)
	for slot, r := range readings {
		w.tail.polled(slot, r.at)
	}
}

func (w *watcher) heard(ctx context.Context, m invalidation.Message, err error) {
	if err != nil {
		w.emit(Event{Kind: Garbage, Detail: err.Error()})
		return
	}
	if w.tail.isNews(m) {
		w.poll(ctx)
	}
	w.tail.heard(m)
}

func eventOf(m invalidation.Message) Event {
	e := Event{Time: m.Published, Kind: string(m.Op)}
	if m.Op != versioning.OpClear {
		e.Name = new(show.Name(m.Name))
	}
	return e
}
