package follow

import (
	"context"
	"crypto/rand"
	"fmt"
	"strconv"
	"time"

	"github.com/tiercache/tiercache/tiered/internal/engine/tasks"
)

// takeoverAfter is how long a lease must stay as it is before another node takes it. Each
// node times that on its own clock. Nothing depends on there being only one leader at a time.
const takeoverAfter = 1500 * time.Millisecond

// A node is one process's part in a follower. It visits the record at each interval, to ask
// for a watermark and hand the last one to the caches, and leads when nobody else does.
// Only the goroutine in run uses its fields.
type node struct {
	id      string
	born    time.Time // the zero of its readings
	source  Source
	mapping *mapping
	rules   []string
	record  *record
	report  *reporter
	wake    tasks.Signal
	ready   tasks.Signal // sent with each watermark

	lead *lead // nil unless this node leads

	last      *view     // from the last visit, or nil if that failed
	reachedAt time.Time // when a visit last succeeded
	unchanged time.Time // since when every visit has found last.lease
	restUntil time.Time // after a failure as the leader, others get their turn first
	newcomer  bool      // it has neither led nor seen a leader with all of its rules
}

func newNode(source Source, m *mapping, report *reporter) *node {
	cfg := m.targets[0].engine.Config
	return &node{
		id: rand.Text(), born: time.Now(), source: source, mapping: m, rules: m.ruleIDs(), report: report,
		record: newRecord(cfg.Redis, m.spec.Name, cfg.Remote.WriteBudget),
		wake:   tasks.NewSignal(), ready: tasks.NewSignal(), newcomer: true,
	}
}

func (n *node) run(ctx context.Context) {
	tick := time.NewTicker(n.mapping.interval())
	defer tick.Stop()
	for asks := true; ; {
		n.step(asks)
		select {
		case <-tick.C:
			asks = true
		case <-n.wake: // a question now would bring an answer, and so another wake
			asks = false
		case <-ctx.Done():
			if n.lead != nil {
				n.resign()
			}
			return
		}
	}
}

// step makes one visit, and acts on what it finds.
func (n *node) step(asks bool) {
	v := &visit{node: n.id}
	if asks {
		v.question = strconv.FormatInt(int64(time.Since(n.born)), 10)
	}
	n.reviewLead()
	bid := n.lead
	if replaces, should := n.shouldLead(); should {
		bid, v.replaces = newLead(n.last.trouble), replaces
	}
	if bid != nil {
		n.speakAsLeader(bid, v)
	}

	found, err := n.record.visit(v)
	if found == nil || n.last == nil || found.lease != n.last.lease {
		n.unchanged = time.Now()
	}
	n.last = found
	if bid != nil {
		n.heardAsLeader(bid, v, found)
	}
	if err != nil {
		n.report.errors.Add(1)
		if time.Since(n.reachedAt) >= takeoverAfter { // one slow call is not worth a report
			n.reportTrouble(fmt.Sprintf("its record in Redis cannot be reached: %v", err))
		}
		return
	}
	n.reachedAt = time.Now()
	n.newcomer = n.newcomer && !includes(found.rules, n.rules)
	n.deliver(found)
	n.reportTrouble(found.trouble)
}

// shouldLead returns the lease to take over, or the tenure of a leader that is alive.
//
// That settles which rules are applied during a deploy that changes them. A node that has
// all of the leader's and more takes over. So does one that has just started with others,
// but only once, so that two kinds of node do not keep taking turns.
func (n *node) shouldLead() (replaces string, should bool) {
	switch {
	case n.lead != nil || n.last == nil || time.Now().Before(n.restUntil) || n.mapping.closedTarget() != nil:
		return "", false
	case n.last.vacant() || time.Since(n.unchanged) >= takeoverAfter:
		return n.last.lease, true
	}
	return n.last.tenure(), !includes(n.last.rules, n.rules) && (n.newcomer || includes(n.rules, n.last.rules))
}

// deliver hands an answer to the targets for which the leader has applied all of this node's rules.
func (n *node) deliver(found *view) {
	reading, err := strconv.ParseInt(found.answer, 10, 64)
	if err != nil || reading < 0 || time.Duration(reading) > time.Since(n.born) {
		return
	}
	for _, t := range n.mapping.targets {
		if includes(found.progress.Rules, t.ruleIDs) {
			t.feed.Advance(n.born.Add(time.Duration(reading)), found.progress.Claims[t.Name()])
		}
	}
	n.ready.Send()
}

// reportTrouble tells each target's Health what is wrong. The caches log it.
func (n *node) reportTrouble(trouble string) {
	for _, t := range n.mapping.targets {
		// A newcomer is about to take over, so that is no trouble yet.
		if n.last != nil && !n.last.vacant() && !n.newcomer && !includes(n.last.rules, t.ruleIDs) {
			t.feed.Report("its leader lacks a rule for this cache; finish the deploy, or give each service its own Name")
		} else {
			t.feed.Report(trouble)
		}
	}
	n.report.setTrouble(trouble)
}
