package follow

import (
	"crypto/rand"
	"errors"
	"strconv"
	"time"

	"github.com/tiercache/tiercache/tiered/internal/dblog"
)

// A lead is one spell of a node's as the leader.
type lead struct {
	tenure   string
	beat     uint64
	session  *session // nil until the lease is won
	trouble  string   // for all nodes to show
	forgotAt time.Time
}

// forgetEvery is the time between clean-ups of the answers.
const forgetEvery = time.Minute

// newLead keeps the last leader's trouble until it is known to be over.
func newLead(trouble string) *lead {
	return &lead{tenure: rand.Text(), trouble: trouble, forgotAt: time.Now()}
}

// speakAsLeader adds the lease and the session's news to a visit.
func (n *node) speakAsLeader(l *lead, v *visit) {
	l.beat++
	v.lease, v.rules = l.tenure+" "+strconv.FormatUint(l.beat, 10), n.rules
	if l.session != nil {
		v.progress, v.answers = n.progressOf(l.session)
	}
	if len(v.answers) > 0 && !l.session.ended() {
		l.trouble = *l.session.warnings.Load()
		if v.forgets = time.Since(l.forgotAt) > forgetEvery; v.forgets {
			l.forgotAt = time.Now()
		}
	}
	v.trouble = l.trouble
}

// progressOf returns nothing while any invalidation has yet to reach Redis. The claims
// are taken last, so that they cover all that the checkpoint and the answers stand for.
func (n *node) progressOf(s *session) (*progress, questions) {
	answers, checkpoint, started := s.rounds.take()
	if !started {
		return nil, nil
	}
	p := &progress{Checkpoint: checkpoint, Rules: n.rules, Claims: map[string][]byte{}}
	for _, t := range n.mapping.targets {
		claims, ok := t.feed.Claims()
		if !ok {
			return nil, nil
		}
		p.Claims[t.Name()] = claims
	}
	return p, answers
}

// heardAsLeader follows a visit that had a lease. Found is nil if the visit failed.
func (n *node) heardAsLeader(l *lead, v *visit, found *view) {
	switch {
	case found != nil && found.tenure() == l.tenure:
		if n.lead == nil {
			n.lead, l.session = l, startSession(n.source, n.mapping, n.report, found.progress, n.wake)
			n.report.tookLead()
		}
		l.session.rounds.ask(found.asked)
		if v.progress != nil {
			l.session.checkpointStored(v.progress.Checkpoint)
		}
	case n.lead == nil: // another node was quicker
	case found != nil:
		n.stepDown("another node has taken it")
	case time.Since(n.reachedAt) >= takeoverAfter:
		// Others may reach Redis, and the database may allow only one reader.
		n.stepDown("Redis cannot be reached")
	}
}

// reviewLead deals with a session that cannot go on.
func (n *node) reviewLead() {
	l := n.lead
	switch {
	case l == nil:
	case n.mapping.closedTarget() != nil:
		n.resign()
	case l.session.ended():
		n.report.errors.Add(1)
		if l.trouble = l.session.err.Error(); errors.Is(l.session.err, dblog.ErrBroken) {
			l.session.stop()
			l.session = startSession(n.source, n.mapping, n.report, progress{}, n.wake)
		} else { // another node may have better luck with the database
			n.resign()
			n.restUntil = time.Now().Add(2 * n.mapping.interval())
		}
	}
}

// resign stores the last progress and frees the lease, so that another node goes on at once.
func (n *node) resign() {
	l := n.lead
	n.stepDown("it has resigned")
	v := &visit{node: n.id, resigns: true}
	n.speakAsLeader(l, v)
	n.last, _ = n.record.visit(v) // if this fails, the lease is taken over in time
}

func (n *node) stepDown(why string) {
	n.lead.session.stop()
	<-n.lead.session.done
	n.lead = nil
	n.report.lostLead(why)
}
