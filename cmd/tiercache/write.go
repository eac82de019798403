package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/tiercache/tiercache/cmd/tiercache/internal/admin"
	"github.com/tiercache/tiercache/cmd/tiercache/internal/show"
)

// written is the result of a change to one cache, as -json prints it.
type written struct {
	Cache      show.Name `json:"cache"`
	Done       bool      `json:"done"` // all of it
	Keys       int       `json:"keys"` // that were invalidated
	Tags       int       `json:"tags"`
	Cleared    bool      `json:"cleared"`
	Partitions []int     `json:"partitions"`
	ReplicaLag float64   `json:"replica_lag_seconds"`
	LagAssumed bool      `json:"replica_lag_assumed"`

	UndoneKeys []show.Name `json:"undone_keys,omitempty"`
	UndoneTags []show.Name `json:"undone_tags,omitempty"`
	Error      string      `json:"error,omitempty"`
}

func (s *session) invalidate(ctx context.Context, args []string) error {
	change, err := s.change(ctx, args[1:])
	if err != nil {
		return err
	}
	a, cache, err := s.find(ctx, args[0])
	if err != nil {
		return fmt.Errorf("%w; nothing was invalidated", err)
	}
	return s.apply(ctx, a, cache, change)
}

// clear goes on after a failure, and names all of them at the end.
func (s *session) clear(ctx context.Context, args []string) error {
	a, cache, err := s.find(ctx, args[0])
	if err != nil {
		return fmt.Errorf("%w; nothing was cleared", err)
	}
	var failures []string
	note := func(err error) {
		if err != nil {
			failures = append(failures, err.Error())
		}
	}
	note(s.apply(ctx, a, cache, admin.Change{Clear: true}))
	if start := cache.Name + "."; !s.only {
		names, err := a.Names(ctx, start)
		if len(names) > 0 {
			s.tell("also clearing every cache named %s*, since Redis does not show which are indexes and lists of %s: %s",
				start, cache.Name, show.List(show.Names(names), 30))
		}
		for _, name := range names {
			if part, err := a.Find(ctx, name); err != nil {
				note(fmt.Errorf("%s: NOT cleared: %w", name, err))
			} else {
				note(s.apply(ctx, a, part, admin.Change{Clear: true}))
			}
		}
		if err != nil {
			note(fmt.Errorf("indexes and lists named %s* may NOT have been cleared: %w; clear each by name with -only", start, err))
		}
	}
	if failures == nil {
		return nil
	}
	return interrupted(ctx, errors.New(strings.Join(failures, "; ")))
}

// apply makes a change and prints the result. Its error names what was not done.
func (s *session) apply(ctx context.Context, a *admin.Admin, cache admin.Cache, change admin.Change) error {
	lag, known := s.lagOf(ctx, a, cache.Name)
	o := a.Write(ctx, cache, change, lag)
	done := written{
		Cache: show.Name(cache.Name), Done: o.Err == nil, Partitions: cache.Counts, ReplicaLag: lag.Seconds(), LagAssumed: !known,
		Keys: len(change.Keys) - len(o.Undone.Keys), Tags: len(change.Tags) - len(o.Undone.Tags), Cleared: change.Clear && !o.Undone.Clear,
		UndoneKeys: show.Names(o.Undone.Keys), UndoneTags: show.Names(o.Undone.Tags),
	}
	if o.Err != nil {
		done.Error = o.Err.Error()
	}
	switch {
	case s.json:
		s.printJSON(done)
	case done.Cleared:
		s.print("%v: cleared", done.Cache)
	case done.Keys+done.Tags > 0:
		s.print("%v: invalidated %s", done.Cache, describe(done.Keys, done.Tags))
	}
	if !known && done.Done {
		s.tell("%v: Redis does not show its ReplicaLag, so %v was assumed; if it is longer, run this again with -replica-lag", done.Cache, lag)
	}
	if o.Refused != nil {
		s.tell("%v: Redis refused a write, so its whole partition was cleared instead: %v", done.Cache, o.Refused)
	}
	if o.Unpublished {
		s.tell("%v: Redis refused to publish, so nodes find the writes by heartbeat, within their bound", done.Cache)
	}
	switch {
	case o.Err == nil:
		return nil
	case change.Clear:
		return interrupted(ctx, fmt.Errorf("%v: NOT cleared in full: %w", done.Cache, o.Err))
	}
	return interrupted(ctx, fmt.Errorf("%v: %s NOT invalidated (%s): %w", done.Cache,
		describe(len(done.UndoneKeys), len(done.UndoneTags)), listUndone(done), o.Err))
}

func (s *session) lagOf(ctx context.Context, a *admin.Admin, cache string) (lag time.Duration, known bool) {
	if s.replicaLag != nil {
		return *s.replicaLag, true
	}
	return a.ReplicaLag(ctx, cache)
}

// interrupted keeps an error that says what was not done, even if Ctrl-C is its cause.
func interrupted(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return fmt.Errorf("%w: %w", errInterrupted, err)
	}
	return err
}

func describe(keys, tags int) string {
	switch {
	case tags == 0:
		return show.Count(keys, "key")
	case keys == 0:
		return show.Count(tags, "tag")
	}
	return show.Count(keys, "key") + " and " + show.Count(tags, "tag")
}

func listUndone(w written) string {
	const few = 20
	var all []string
	for _, tag := range w.UndoneTags {
		all = append(all, "tag "+tag.String())
	}
	for _, key := range w.UndoneKeys {
		all = append(all, key.String())
	}
	if len(all) > few {
		return show.List(all, few) + "; -json lists all"
	}
	return show.List(all, few)
}
