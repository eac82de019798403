package remote

import (
	"encoding/hex"
	"time"

	"github.com/tiercache/tiercache/internal/refusal"
	"github.com/tiercache/tiercache/versioning"
)

// Written says what became of a write. At is zero if it failed.
type Written struct {
	Err error
	At  versioning.Position
}

// Write applies writes, in order. One that failed may still arrive, which is harmless.
func (s *Store) Write(writes []versioning.Write) []Written {
	written := s.writeEach(&s.specs.invalidate, batch{
		items:     len(writes),
		partition: func(i int) int { return writes[i].Partition },
		item: func(a *arguments, i int) {
			s.declareWrite(a, writes[i], false)
			a.text(string(writes[i].Op), writes[i].Name)
		},
	})
	return s.replaceRefused(written, 0, func(i int) Mark { return Mark{write: writes[i]} })
}

// WriteMarked is Write for the writes of marks. It makes each mark last for
// life from now, or removes it if life is zero. It may be repeated, to renew a
// mark or to restore one that Redis has lost.
func (s *Store) WriteMarked(marks []Mark, life time.Duration) []Written {
	return s.replaceRefused(s.writeMarked(marks, life), life, func(i int) Mark { return marks[i] })
}

func (s *Store) writeMarked(marks []Mark, life time.Duration) []Written {
	return s.writeEach(&s.specs.mark, batch{
		items:     len(marks),
		partition: func(i int) int { return marks[i].write.Partition },
		item: func(a *arguments, i int) {
			s.declareWrite(a, marks[i].write, true)
			a.text(string(marks[i].write.Op), marks[i].write.Name, marks[i].token)
			a.number(max(millis(life), 0))
		},
	})
}

// declareWrite declares the keys of a write, and of its mark if it has one.
func (s *Store) declareWrite(a *arguments, w versioning.Write, marked bool) {
	switch prefix := s.parts[w.Partition].prefix; {
	case w.Op != versioning.OpTag && w.Op != versioning.OpClear:
		s.declare(a, Key{w.Name, w.Partition}, marked)
	case marked && w.Op == versioning.OpTag:
		a.key(prefix + "writing-tag:" + hex.EncodeToString([]byte(w.Name)))
	case marked:
		a.key(prefix + "writing-all")
	}
}

// writeEach runs a script that replies with each item's seq.
func (s *Store) writeEach(sp *spec, b batch) []Written {
	written := make([]Written, b.items)
	b.done = func(i int, r result) {
		if written[i].Err = r.err; r.fields != nil {
			written[i].At = r.at
			written[i].At.Seq = number(r.fields[0])
		}
	}
	s.doWrite(sp, b)
	return written
}

// doWrite is like do for a script that publishes, and tells OnPublish whether
// Redis let it.
func (s *Store) doWrite(sp *spec, b batch) {
	done := b.done
	b.done = func(i int, r result) {
		if r.err == nil {
			s.cfg.OnPublish(r.flag)
		}
		done(i, r)
	}
	s.do(sp, b)
}

// A Mark tells other nodes that a change in the database may be under way.
// Whatever they load under it is stored only briefly.
type Mark struct {
	write versioning.Write
	token string
}

// NewMark returns a mark on what a write concerns. It is not in Redis until
// [Store.WriteMarked] or, for an Update's key, [Store.Begin].
func NewMark(w versioning.Write) Mark { return Mark{write: w, token: newToken()} }

// Begin makes the write before an Update's function, and leaves the mark. It
// may be repeated, to restore a mark that Redis has lost.
func (s *Store) Begin(m Mark) Written {
	r, _ := s.update(m, func(a *arguments) {
		a.text("begin")
		a.number(millis(s.cfg.MarkLife))
	})
	if refusal.Is(r.Err) {
		return s.clearInstead(m, s.cfg.MarkLife)
	}
	return Written{r.Err, r.At}
}

// Set is Begin and End in one step, for a change that has been made already. If it
// cannot be sure that the step did not come late, it does no more than Begin, and
// reports that it is not done. The caller must then call End with the position.
func (s *Store) Set(m Mark, sealed []byte, ttl time.Duration) (stored Stored, done bool) {
	var known versioning.Position
	if claims := s.parts[m.write.Partition].witness.Claims(); len(claims) == 1 {
		known = claims[0]
	}
	stored, marked := s.update(m, func(a *arguments) {
		valueArguments(a, "set", known, sealed, ttl)
		a.number(millis(s.cfg.MarkLife))
	})
	return stored, stored.Err == nil && !marked
}

func valueArguments(a *arguments, step string, began versioning.Position, sealed []byte, ttl time.Duration) {
	a.text(step)
	a.number(millis(ttl))
	a.number(int64(began.Epoch))
	a.number(int64(began.Seq))
	a.blob(sealed)
}

// A Doubt says for how long the database may still commit after an Update's
// function has failed. Values loaded in that time are stored only briefly. The
// zero Doubt means that the outcome is known.
type Doubt struct {
	For time.Duration
	// Likely also keeps other Updates from storing their values meanwhile.
	Likely bool
}

// End makes the write after the function, and removes the mark. It stores the
// sealed value if ttl is positive and nothing was written since began, the
// position of the first Begin.
func (s *Store) End(m Mark, began versioning.Position, doubt Doubt, sealed []byte, ttl time.Duration) Stored {
	stored, _ := s.update(m, func(a *arguments) {
		valueArguments(a, "end", began, sealed, ttl)
		a.number(millis(doubt.For))
		if doubt.Likely {
			a.text("likely")
		} else {
			a.text("unlikely")
		}
	})
	switch {
	case !refusal.Is(stored.Err):
		return stored
	case len(sealed) > 0: // it may be the value that Redis will not take
		return s.End(m, began, doubt, nil, 0)
	}
	w := s.clearInstead(m, doubt.For)
	return Stored{Err: w.Err, At: w.At}
}

// update runs update.lua. rest appends the arguments that follow the token.
func (s *Store) update(m Mark, rest func(*arguments)) (stored Stored, marked bool) {
	s.doWrite(&s.specs.update, batch{
		items:     1,
		partition: func(int) int { return m.write.Partition },
		item: func(a *arguments, _ int) {
			s.declare(a, Key{m.write.Name, m.write.Partition}, true)
			a.text(string(m.write.Op), m.write.Name, m.token)
			rest(a)
		},
		done: func(_ int, r result) {
			if stored.Err = r.err; r.fields != nil {
				stored.At, stored.TTL, marked = r.at, duration(r.fields[0]), r.fields[1] == "1"
			}
			if stored.TTL > 0 {
				stored.Version = r.at.Seq
			}
		},
	})
	return stored, marked
}
