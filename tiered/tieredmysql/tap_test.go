package tieredmysql

import (
	"context"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered/internal/dblog"
)

// A tap reads a stream, and writes down a row as "table(value,NULL,?)", where "?" is
// a missing value. It writes an Unknown as "table?", or "*?" for all tables.
type tap struct {
	dblog.Stream
	site    *site
	spec    dblog.Spec
	resumed bool
	stop    func()
	failed  chan error // what Read returned
	open    []string   // the lines since the last commit

	mu      sync.Mutex
	lines   []string
	commits []dblog.Commit // those that had a line
	last    dblog.Commit
	reasons []string
}

// follow checks the tables, which are given as for specOf, and starts at the end of the log.
func (s *site) follow(tables ...string) *tap {
	s.t.Helper()
	_, err := s.source.Check(s.t.Context(), specOf(tables...))
	require.NoError(s.t, err)
	return s.resume("", tables...)
}

func (s *site) resume(checkpoint string, tables ...string) *tap {
	s.t.Helper()
	p := s.open(checkpoint, tables...)
	p.start(p)
	return p
}

func (s *site) open(checkpoint string, tables ...string) *tap {
	s.t.Helper()
	p := &tap{site: s, spec: specOf(tables...), failed: make(chan error, 1)}
	var err error
	p.Stream, p.resumed, err = s.source.Open(s.t.Context(), p.spec, checkpoint)
	require.NoError(s.t, err)
	return p
}

func (p *tap) start(sink dblog.Sink) {
	ctx, cancel := context.WithCancel(context.Background())
	var reading sync.WaitGroup
	reading.Go(func() { p.failed <- p.Read(ctx, sink) })
	p.stop = sync.OnceFunc(func() {
		cancel()
		reading.Wait()
		p.Close()
	})
	p.site.t.Cleanup(p.stop)
}

func (p *tap) Row(table int, values []dblog.Value) {
	texts := make([]string, len(values))
	for i, v := range values {
		texts[i] = map[dblog.State]string{dblog.Missing: "?", dblog.Null: "NULL", dblog.Present: string(v.Data)}[v.State]
	}
	p.open = append(p.open, p.spec.Tables[table].Name+"("+strings.Join(texts, ",")+")")
}

func (p *tap) Unknown(table int, reason string) {
	line := "*?"
	if table != dblog.AllTables {
		line = p.spec.Tables[table].Name + "?"
	}
	if !slices.Contains(p.open, line) {
		p.open = append(p.open, line)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.reasons = append(p.reasons, reason)
}

func (p *tap) Commit(c dblog.Commit) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	assert.GreaterOrEqual(p.site.t, c.Offset, p.last.Offset)
	if len(p.open) > 0 {
		p.commits = append(p.commits, c)
	}
	p.lines, p.open, p.last = append(p.lines, p.open...), nil, c
	return nil
}

// until waits for a condition on the fields under the mutex.
func (p *tap) until(what string, done func() bool) {
	p.site.t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(time.Millisecond) {
		p.mu.Lock()
		ok := done()
		p.mu.Unlock()
		if ok {
			return
		}
		select {
		case err := <-p.failed:
			p.site.t.Fatalf("waiting for %s: %v", what, err)
		default:
			require.False(p.site.t, time.Now().After(deadline), "waited for %s", what)
		}
	}
}

// take returns what has come, and forgets it.
func (p *tap) take() (lines []string, commits []dblog.Commit) {
	p.mu.Lock()
	defer p.mu.Unlock()
	lines, commits, p.lines, p.commits = p.lines, p.commits, nil, nil
	return lines, commits
}

// after runs statements in one session, and returns all that the log then holds. It
// relies on Head alone to know when that has come, and checks that it is visible.
func (p *tap) after(statements ...string) []string {
	t := p.site.t
	t.Helper()
	p.site.exec(statements...)
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	head, err := p.Head(ctx)
	require.NoError(t, err)
	p.until("the head", func() bool { return p.last.Offset >= head })
	lines, commits := p.take()
	if len(commits) > 0 {
		require.NoError(t, p.AwaitVisible(ctx, commits))
	}
	return lines
}

// expect is after with the lines that should come, in any order, joined by spaces.
func (p *tap) expect(lines string, statements ...string) {
	p.site.t.Helper()
	assert.ElementsMatch(p.site.t, strings.Fields(lines), p.after(statements...), "after %.300q", statements)
}

// finish stops at the end of the log, and returns the checkpoint.
func (p *tap) finish() string {
	p.site.t.Helper()
	p.after()
	p.stop()
	return p.last.Checkpoint
}

func (p *tap) failure(t *testing.T) error {
	select {
	case err := <-p.failed:
		return err
	case <-time.After(patience):
		t.Fatal("Read goes on")
		return nil
	}
}
