package follow

import (
	"context"
	"maps"
	"sync"

	"github.com/tiercache/tiercache/tiered/internal/engine/tasks"
)

// The watermark needs no two clocks to agree. A node writes a reading of its own
// monotonic clock to Redis, as a question. The leader takes the question, then finds
// the log's head, and once it has applied the log that far it writes the reading back.
// So every commit before that reading has been invalidated, whatever Redis has lost
// or delayed meanwhile. model/watermark.pml checks this.

// questions holds each node's latest reading, by the node's id. Only that node can make sense of it.
type questions map[string]string

// A round is questions that can be answered once the log is applied up to head.
type round struct {
	asked questions
	head  uint64
}

// maxRounds bounds the rounds of a leader that is behind. Past it the last one keeps being put off.
const maxRounds = 64

// rounds is how far a session has got. It is safe for concurrent use.
type rounds struct {
	asked, answered tasks.Signal

	mu         sync.Mutex
	fresh      questions // those with no head yet
	open       []round   // oldest first
	answers    questions
	started    bool // offset and checkpoint are set
	offset     uint64
	checkpoint string
}

func newRounds(answered tasks.Signal) *rounds {
	return &rounds{asked: tasks.NewSignal(), answered: answered}
}

func merge(older, newer questions) questions {
	if older == nil {
		return newer
	}
	maps.Copy(older, newer)
	return older
}

// ask takes questions that were read from Redis.
func (r *rounds) ask(asked questions) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(asked) > 0 {
		r.fresh = merge(r.fresh, asked)
		r.asked.Send()
	}
}

// awaitQuestions returns those that need a head, or nil once ctx has ended.
func (r *rounds) awaitQuestions(ctx context.Context) (asked questions) {
	for asked == nil {
		select {
		case <-r.asked:
		case <-ctx.Done():
			return nil
		}
		r.mu.Lock()
		asked, r.fresh = r.fresh, nil
		r.mu.Unlock()
	}
	return asked
}

// add takes questions back, with a head that was found after awaitQuestions returned them.
func (r *rounds) add(asked questions, head uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if last := len(r.open) - 1; len(r.open) == maxRounds {
		r.open[last] = round{merge(r.open[last].asked, asked), head}
	} else {
		r.open = append(r.open, round{asked, head})
	}
	r.answerLocked()
}

// applied records that the caches have been told of every commit up to a place.
func (r *rounds) applied(offset uint64, checkpoint string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.started, r.offset, r.checkpoint = true, offset, checkpoint
	r.answerLocked()
}

func (r *rounds) answerLocked() {
	for r.started && len(r.open) > 0 && r.open[0].head <= r.offset {
		r.answers, r.open = merge(r.answers, r.open[0].asked), r.open[1:]
		r.answered.Send()
	}
}

// take returns the answers since the last call, and a checkpoint that is at least as
// late. Answers that are then not published do no harm, since the nodes keep asking.
func (r *rounds) take() (answers questions, checkpoint string, started bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	answers, r.answers = r.answers, nil
	return answers, r.checkpoint, r.started
}
