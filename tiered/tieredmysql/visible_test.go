package tieredmysql

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// holdCommits makes a commit wait, logged but not visible, for a replica that never answers.
func (s *site) holdCommits() (release func()) {
	prefix := either("rpl_semi_sync_master_", "rpl_semi_sync_source_")
	s.set(prefix+"wait_point", "AFTER_SYNC")
	s.set(prefix+"timeout", "600000")
	return s.set(prefix+"enabled", "ON")
}

func (s *site) inBackground(statements ...string) <-chan error {
	done := make(chan error, 1)
	go func() { done <- s.try(statements...) }()
	return done
}

// assertWaitsFor checks that wait returns only after a held insert into items is released.
func (s *site) assertWaitsFor(release func(), inserted <-chan error, wait func() error) {
	s.t.Helper()
	waited := make(chan error, 1)
	go func() { waited <- wait() }()
	select {
	case err := <-waited:
		s.t.Fatalf("the wait ended before the commit was visible, with error %v", err)
	case <-time.After(300 * time.Millisecond):
	}
	require.Equal(s.t, "0", s.text("SELECT COUNT(*) FROM items"), "the commit is held")
	release()
	require.NoError(s.t, <-waited)
	assert.Equal(s.t, "1", s.text("SELECT COUNT(*) FROM items"))
	require.NoError(s.t, <-inserted)
}

func TestCommitIsAwaitedUntilItIsVisible(t *testing.T) {
	sessions := map[string]string{"plain": "DO 0"}
	if onMySQL {
		sessions["a GTID too large for an ID"] = "SET gtid_next = '11111111-2222-3333-4444-555555555555:9000000000000000000'"
		if version := newSite(t).text("SELECT VERSION()"); !strings.HasPrefix(version, "8.0") {
			sessions["a tagged GTID"] = "SET gtid_next = 'AUTOMATIC:batch'"
		}
	}
	for name, setUp := range sessions {
		t.Run(name, func(t *testing.T) {
			s := newSite(t, createItems)
			p := s.follow("items:id")
			release := s.holdCommits()
			done := s.inBackground(setUp, "INSERT INTO items (id) VALUES (1)")
			p.until("the commit", func() bool { return len(p.commits) > 0 })
			_, commits := p.take()
			_, err := p.Head(t.Context())
			require.NoError(t, err, "a held commit does not stop the watermark's questions")
			s.assertWaitsFor(release, done, func() error { return p.AwaitVisible(t.Context(), commits) })
		})
	}
}

func TestSettleAwaitsACommitFromBeforeTheStart(t *testing.T) {
	s := newSite(t, createItems)
	first := s.follow("items:id")
	release := s.holdCommits()
	done := s.inBackground("INSERT INTO items (id) VALUES (1)")
	first.until("the commit", func() bool { return len(first.commits) > 0 })
	_, commits := first.take()

	p := s.resume(commits[0].Checkpoint, "items:id")
	require.True(t, p.resumed)
	s.assertWaitsFor(release, done, func() error { return p.Settle(t.Context()) })
}

func TestHeldCommitIsEitherDeliveredOrSettledByANewStream(t *testing.T) {
	s := newSite(t, createItems)
	first := s.follow("items:id")
	release := s.holdCommits()
	done := s.inBackground("INSERT INTO items (id) VALUES (1)")
	first.until("the commit", func() bool { return len(first.commits) > 0 })

	p := s.resume("", "items:id")
	if onMySQL {
		s.assertWaitsFor(release, done, func() error { return p.Settle(t.Context()) })
		return
	}
	release()
	require.NoError(t, <-done)
	p.expect("items(1)")
}

func TestWaitEndsWithItsContext(t *testing.T) {
	s := newSite(t, createItems)
	p := s.follow("items:id")
	release := s.holdCommits()
	done := s.inBackground("INSERT INTO items (id) VALUES (1)")
	p.until("the commit", func() bool { return len(p.commits) > 0 })
	_, commits := p.take()
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	assert.ErrorIs(t, p.AwaitVisible(ctx, commits), context.DeadlineExceeded)
	release()
	require.NoError(t, <-done)
}
