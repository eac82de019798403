package remote

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tiercache/tiercache/internal/refusal"
	"github.com/tiercache/tiercache/versioning"
)

// Redis may refuse one key for good, or a command that only some writes need. That
// is no outage: it must not stop the other keys, and waiting will not mend it.

// maxRetries bounds the round trips that one batch spends on finding its refused items.
const maxRetries = 24

// do runs a batch. A command fails whole, and may serve many items and callers, so
// the items that were refused are tried again by themselves, half at a time.
func (s *Store) do(sp *spec, b batch) {
	var refused []int
	var last result
	part, items := b, []int(nil) // items are the indexes in b of part's, once it is a retry
	index := func(i int) int {
		if items == nil {
			return i
		}
		return items[i]
	}
	part.partition = func(i int) int { return b.partition(index(i)) }
	part.item = func(a *arguments, i int) { b.item(a, index(i)) }
	part.done = func(i int, r result) {
		if sp.isolates && refusal.Is(r.err) {
			refused, last = append(refused, index(i)), result{err: r.err}
		} else {
			b.done(index(i), r)
		}
	}

	var pending [][]int
	for retries := 0; ; retries++ {
		refused = nil
		s.attempt(sp, part)
		switch half := len(refused) / 2; {
		case refused == nil:
		case len(items) == 1 || retries+len(pending)+2 > maxRetries:
			for _, i := range refused {
				b.done(i, last)
			}
			s.noteRefusal(last.err)
		case half == 0:
			pending = append(pending, refused)
		default:
			pending = append(pending, refused[:half], refused[half:])
		}
		if len(pending) == 0 {
			return
		}
		items, pending = pending[0], pending[1:]
		part.items, part.alone = len(items), true
	}
}

func (s *Store) noteRefusal(err error) {
	if s.cfg.OnRefusal != nil {
		s.cfg.OnRefusal(err)
	}
}

// clearInstead stands in for a write that Redis refused, with a Clear of its partition.
// If the write had a mark, that goes on the whole partition, to last for life.
func (s *Store) clearInstead(m Mark, life time.Duration) (w Written) {
	m.write = versioning.Write{Partition: m.write.Partition, Op: versioning.OpClear}
	if m.token != "" {
		if w = s.writeMarked([]Mark{m}, life)[0]; !refusal.Is(w.Err) {
			return w
		}
	}
	// This needs no command that a heartbeat does not. A lag does what a mark would,
	// except that it cannot be ended early.
	return s.writeEach(&s.specs.clear, batch{
		items:     1,
		partition: func(int) int { return m.write.Partition },
		item: func(a *arguments, _ int) {
			a.number(millis(max(life, s.cfg.ReplicaLag)))
			a.text(string(versioning.OpClear), "")
		},
	})[0]
}

// replaceRefused applies clearInstead to the writes that were refused. Those that
// have the same partition and mark share one Clear.
func (s *Store) replaceRefused(written []Written, life time.Duration, mark func(i int) Mark) []Written {
	var cleared map[Mark]Written
	for i := range written {
		if !refusal.Is(written[i].Err) {
			continue
		}
		m := mark(i)
		m.write = versioning.Write{Partition: m.write.Partition}
		if len(cleared) >= maxRetries { // too many to give each its own mark
			m.token = ""
		}
		w, done := cleared[m]
		if !done {
			if cleared == nil {
				cleared = map[Mark]Written{}
			}
			w = s.clearInstead(m, life)
			cleared[m] = w
		}
		written[i] = w
	}
	return written
}

// Probe asks Redis whether it would run each command that the cache needs. The first
// error names those that it would not. The second is set if Redis did not say.
func (s *Store) Probe() (unsuitable, err error) {
	parts := s.everyPartition()
	if s.cfg.Visitor {
		s.locate()
		parts = slices.DeleteFunc(parts, func(p int) bool { return !s.keepsRoster(p) })
	} else {
		parts = []int{max(slices.IndexFunc(parts, s.Readable), 0)}
	}
	var failures string
	s.do(&s.specs.probe, batch{
		items:     len(parts),
		partition: func(i int) int { return parts[i] },
		item: func(a *arguments, _ int) {
			if s.cfg.Filter {
				a.text("filter")
			}
		},
		done: func(_ int, r result) {
			if err = cmp.Or(err, r.err); r.fields != nil {
				failures += r.fields[0] + "\n"
			}
		},
	})
	if refusal.IsRule(err) {
		return fmt.Errorf("the server refuses EVAL, or the cache's keys: %w", err), nil
	}
	var commands []string
	var cause string
	for line := range strings.Lines(failures) {
		if command, text, _ := strings.Cut(strings.TrimSpace(line), " "); refusal.ByRule(text) && !slices.Contains(commands, command) {
			commands, cause = append(commands, command), text
		}
	}
	if commands == nil {
		return nil, err
	}
	return errors.New("the server refuses " + strings.Join(commands, ", ") + ": " + cause), nil
}

func (s *Store) everyPartition() []int {
	all := make([]int, len(s.parts))
	for i := range all {
		all[i] = i
	}
	return all
}
