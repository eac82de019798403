package follow

import (
	"context"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tiercache/tiercache/tiered/internal/dblog"
	"github.com/tiercache/tiercache/tiered/internal/engine/tasks"
)

const (
	checkEvery = 10 * time.Second
	// callTimeout bounds the calls to the database that have no reason to wait.
	callTimeout = 30 * time.Second
	// retryAfter is how long a session that failed keeps the lead, so that the nodes
	// together try a database that is away only a few times a second.
	retryAfter = 250 * time.Millisecond
)

// A session is the leader's reading of the log, from one Open until the stream fails or the
// lead is lost. It talks to the database and the caches, and leaves the record to the node.
type session struct {
	source  Source
	mapping *mapping
	report  *reporter
	rounds  *rounds

	warnings atomic.Pointer[string] // from the last Check
	stored   atomic.Pointer[string] // the last checkpoint that Redis took
	confirm  tasks.Signal

	stop context.CancelFunc
	done chan struct{}
	err  error // set before done is closed; nil if it was stopped
}

// startSession goes on from an earlier leader's progress, which may be empty. It
// sends wake when it has answers to publish, and when it has ended.
func startSession(source Source, m *mapping, report *reporter, from progress, wake tasks.Signal) *session {
	ctx, stop := context.WithCancel(context.Background())
	s := &session{
		source: source, mapping: m, report: report, rounds: newRounds(wake),
		confirm: tasks.NewSignal(), stop: stop, done: make(chan struct{}),
	}
	go func() {
		defer wake.Send()
		defer close(s.done)
		if err := s.run(ctx, from); ctx.Err() == nil {
			s.err = err
			tasks.Sleep(ctx, retryAfter)
		}
	}()
	return s
}

func (s *session) ended() bool {
	select {
	case <-s.done:
		return true
	default:
		return false
	}
}

func (s *session) run(ctx context.Context, from progress) error {
	if err := s.check(ctx); err != nil {
		return err
	}
	stream, resumed, err := s.source.Open(ctx, s.mapping.spec, from.Checkpoint)
	if err != nil {
		return fmt.Errorf("opening the log: %w", err)
	}
	defer stream.Close()
	if !resumed {
		from = progress{}
	}

	group, ctx := errgroup.WithContext(ctx)
	sink := newSink(ctx, s.mapping, s.report)
	group.Go(func() error { return fmt.Errorf("reading the log: %w", stream.Read(ctx, sink)) })
	group.Go(func() error { return s.applyBatches(ctx, stream, sink, from) })
	group.Go(func() error { return s.findHeads(ctx, stream) })
	group.Go(func() error { return s.confirmCheckpoints(ctx, stream) })
	group.Go(func() error {
		for tasks.Sleep(ctx, checkEvery) {
			if err := withTimeout(ctx, s.check); err != nil {
				return err
			}
		}
		return nil
	})
	return group.Wait()
}

func withTimeout(ctx context.Context, call func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	return call(ctx)
}

func (s *session) check(ctx context.Context) error {
	found, err := s.source.Check(ctx, s.mapping.spec)
	if err != nil {
		return fmt.Errorf("checking the database: %w", err)
	}
	s.warnings.Store(new(strings.Join(found.Warnings, "; ")))
	return nil
}

// applyBatches is the order that everything rests on: a commit is visible before its keys
// are invalidated, or a reload could cache the old row again, and only then does it count.
func (s *session) applyBatches(ctx context.Context, stream dblog.Stream, sink *sink, from progress) error {
	if missed := s.missedSince(from); !missed.empty() {
		if err := stream.Settle(ctx); err != nil {
			return fmt.Errorf("waiting for earlier commits to be visible: %w", err)
		}
		missed.apply(ctx, s.report)
	}
	checkpoint := from.Checkpoint
	for b := sink.await(); b != nil; b = sink.await() {
		if len(b.commits) > 0 {
			if err := stream.AwaitVisible(ctx, b.commits); err != nil {
				return fmt.Errorf("waiting for commits to be visible: %w", err)
			}
			b.apply(ctx, s.report)
		}
		if b.checkpoint != "" {
			checkpoint = b.checkpoint
		}
		s.rounds.applied(b.offset, checkpoint)
	}
	return nil
}

// missedSince returns a Clear for each target that may lack an invalidation from before the stream's start.
func (s *session) missedSince(from progress) (missed changes) {
	for _, t := range s.mapping.targets {
		switch {
		case from.Checkpoint == "":
			missed.clear(t, "there is no checkpoint that the log goes on from")
		case !includes(from.Rules, t.ruleIDs):
			missed.clear(t, "it has a rule that the last leader lacked")
		case !t.feed.Inherit(from.Claims[t.Name()]):
			missed.clear(t, "Redis may have lost some of the last leader's invalidations")
		}
	}
	return missed
}

// findHeads gives the waiting questions the offset that must be applied before they are answered.
func (s *session) findHeads(ctx context.Context, stream dblog.Stream) error {
	for asked := s.rounds.awaitQuestions(ctx); asked != nil; asked = s.rounds.awaitQuestions(ctx) {
		err := withTimeout(ctx, func(ctx context.Context) error {
			head, err := stream.Head(ctx)
			if err == nil {
				s.rounds.add(asked, head)
			}
			return err
		})
		if err != nil {
			return fmt.Errorf("finding the end of the log: %w", err)
		}
	}
	return nil
}

// checkpointStored lets the database drop the log up to a checkpoint.
func (s *session) checkpointStored(checkpoint string) {
	if last := s.stored.Swap(&checkpoint); checkpoint != "" && (last == nil || *last != checkpoint) {
		s.confirm.Send()
	}
}

func (s *session) confirmCheckpoints(ctx context.Context, stream dblog.Stream) error {
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-s.confirm:
		}
		if err := withTimeout(ctx, func(ctx context.Context) error { return stream.Confirm(ctx, *s.stored.Load()) }); err != nil {
			return fmt.Errorf("confirming a checkpoint: %w", err)
		}
	}
}
