package read

import (
	"cmp"
	"errors"
	"time"

	"github.com/tiercache/tiercache/remote"
	"github.com/tiercache/tiercache/tiered/internal/engine/report"
	"github.com/tiercache/tiercache/tiered/internal/engine/state"
	"github.com/tiercache/tiercache/tiered/internal/engine/tasks"
	"github.com/tiercache/tiercache/tiered/internal/engine/values"
	"github.com/tiercache/tiercache/versioning"
)

// maxUnusable is how many unusable values a miss meets before it stops trying
// Redis, as it must if its codec cannot read what it writes.
const maxUnusable = 2

var errNoHeader = errors.New("no readable header")

// fetch asks Redis about the misses at that step. It finishes those that Redis
// answers, and moves each of the others to its next step.
func (r *Reader) fetch(q *request) {
	for again := true; again; {
		again = r.fetchOnce(q)
	}
}

// fetchOnce makes one round trip, and reports whether it left candidates to ask about.
func (r *Reader) fetchOnce(q *request) (again bool) {
	queries := q.oneQuery[:0]
	var bypassed *miss
	for i := range q.misses {
		if m := &q.misses[i]; m.next == stepFetch {
			if m.hot = r.State.TakesHotTTL(&m.Key); m.UseRedis {
				query := r.query(m)
				query.Brief, query.Replace = q.inline, m.wait.deadLease()
				queries = append(queries, query)
			} else {
				m.next, bypassed = stepLoad, m
			}
		}
	}
	if bypassed != nil && r.Store != nil {
		r.explainBypass(bypassed.Key.Partition, nil)
	}
	if len(queries) == 0 {
		return false
	}

	var mode remote.Mode
	if q.Mode&CachedOnly == 0 {
		mode |= remote.TakeLease
	}
	if q.Mode&Checked != 0 {
		mode |= remote.Strict
	}
	if q.isReload() {
		mode |= remote.Unfiltered
	}
	_, endSpan := r.Report.Span(q.ctx, report.EventRedisCall, "fetch", len(queries))
	sentAt := r.State.Now()
	answers := r.Store.Fetch(queries, mode)
	var failure error
	for i := range answers {
		failure = cmp.Or(failure, answers[i].Err)
	}
	endSpan(failure)

	for i := range q.misses {
		m := &q.misses[i]
		if m.next != stepFetch {
			continue
		}
		a := &answers[0]
		answers = answers[1:]
		if a.Err != nil && failure != nil {
			r.explainBypass(m.Key.Partition, a.Err)
			failure = nil // once for the batch
		}
		switch r.accept(m, a, sentAt); {
		case m.candidate != nil:
			again = true
		case a.Status == remote.Large: // it stays at this step, for resolve
		case a.Status == remote.Found && m.unusable < maxUnusable && mode&remote.TakeLease != 0,
			a.Status == remote.Held && r.mayWait(q, m, a):
			m.next = stepWait
		default:
			m.next, m.lease, m.leaseEpoch = stepLoad, a.Lease, a.At.Epoch
		}
	}
	q.dropFinished()
	return again
}

func (r *Reader) query(m *miss) remote.Query {
	if m.candidate != nil {
		return m.candidate.query(RemoteKey(&m.Key))
	}
	q := remote.Query{Key: RemoteKey(&m.Key)}
	if m.Copy != nil {
		q = VersionQuery(m.Copy)
		r.Report.Counts.VersionChecks.Add(1)
	}
	limitAge := func(age time.Duration) {
		if !q.Young || age < q.MaxAge {
			q.Young, q.MaxAge = true, age
		}
	}
	if m.NotBefore != versioning.Never {
		limitAge(r.State.Now() - m.NotBefore)
	}
	if m.hot {
		limitAge(r.Config.Values.HotTTL)
	}
	if m.skipValue {
		limitAge(0)
		m.skipValue = false
	}
	return q
}

// VersionQuery asks whether an entry is still current.
func VersionQuery(e *state.Entry) remote.Query {
	return remote.Query{Key: RemoteKey(&e.Key), Version: e.Version, AsOf: e.AsOf(), Tags: e.Tags}
}

// accept finishes a miss, if Redis's answer settles it.
func (r *Reader) accept(m *miss, a *remote.Answer, sentAt versioning.Instant) {
	if a.Status != remote.Failed && a.At.Epoch != m.Epoch {
		// Redis has lost history, perhaps some of this node's own writes. Its
		// values do not count until a heartbeat has dealt with that.
		r.Wake.Heartbeat.Send()
		if a.Status != remote.Leased && a.Status != remote.Held {
			a.Status = remote.Failed
		}
	}
	if m.Copy != nil && a.Status != remote.Failed {
		r.State.CopyChecked(m.Flight, a.Status == remote.Same, a.At)
	}
	if a.Damaged {
		r.Report.Damaged(m.Key.Name, errNoHeader)
	}

	if c := m.candidate; c != nil {
		if m.candidate = nil; a.Status == remote.Same {
			r.finishFetched(m, &c.row, c.at, c.ttl, c.sentAt)
			return
		}
		m.inherited, m.NotBefore = c.row.Tags, c.sentAt
	}

	switch a.Status {
	case remote.Found:
		r.acceptValue(m, a, sentAt)
	case remote.Absent:
		r.Report.Counts.FilterDenials.Add(1)
		var row values.Row
		row.NotFound, row.Life = true, min(a.TTL, tasks.Jitter(r.Config.NotFoundTTL))
		r.finishFetched(m, &row, a.At, row.Life, sentAt)
	}
}

// acceptValue finishes a miss with the value that Redis found, unless that is
// unreadable or this node's options do not allow it as it is.
func (r *Reader) acceptValue(m *miss, a *remote.Answer, sentAt versioning.Instant) {
	var verdict values.Verdict
	row, err := r.Values.Decode(&m.Key, a.Envelope)
	if err != nil {
		r.Report.Damaged(m.Key.Name, err)
	} else {
		verdict = r.Values.Vet(&m.Key, &row, a.TTL)
	}
	switch {
	case verdict.TTL <= 0:
		m.unusable, m.skipValue, m.NotBefore = m.unusable+1, true, sentAt
	case len(verdict.AddedTags) > 0:
		m.candidate = &candidate{row: row, added: verdict.AddedTags, at: a.At, ttl: verdict.TTL, sentAt: sentAt}
	default:
		r.finishFetched(m, &row, a.At, verdict.TTL, sentAt)
	}
}

// finishFetched finishes a miss with a row that was valid at a position, and had ttl left at sentAt.
func (r *Reader) finishFetched(m *miss, row *values.Row, at versioning.Position, ttl time.Duration, sentAt versioning.Instant) {
	row.Hot = m.hot
	e := r.Values.FetchedEntry(&m.Key, *row, versioning.Stamp{AsOf: at, CheckedAt: m.Since()}, ttl, sentAt)
	r.State.Finish(m.Flight, state.Outcome{Entry: e, Source: state.SourceRedis})
}
