package read

import (
	"fmt"
	"time"

	"github.com/tiercache/tiercache/remote"
	"github.com/tiercache/tiercache/tiered/internal/engine/errs"
	"github.com/tiercache/tiercache/tiered/internal/engine/loader"
	"github.com/tiercache/tiercache/tiered/internal/engine/report"
	"github.com/tiercache/tiercache/tiered/internal/engine/state"
	"github.com/tiercache/tiercache/tiered/internal/engine/values"
	"github.com/tiercache/tiercache/versioning"
)

// toLoad returns the misses that are to be loaded now. It first fails those
// that the request may not load: all of them under CachedOnly, and in a refresh
// those whose lease went to another node.
func (r *Reader) toLoad(q *request) (misses []miss) {
	for _, m := range q.misses {
		switch {
		case m.next != stepLoad:
		case q.Mode&CachedOnly != 0, q.read.IsRefresh() && m.lease == "" && r.Store != nil:
			r.State.Finish(m.Flight, state.Outcome{Err: errs.ErrNotCached})
		default:
			misses = append(misses, m)
		}
	}
	return misses
}

// fill stores loaded rows in Redis under their leases, and finishes the misses.
// A row that cannot be stored gives its lease up. One that was built from other
// cached values lives no longer than they do.
func (r *Reader) fill(q *request, misses []miss, results []loader.Result, began versioning.Instant) {
	rows := make([]values.Row, len(misses))
	var fills []remote.Fill
	for i, m := range misses {
		if results[i].Err == nil {
			rows[i] = r.Values.Loaded(&m.Key, results[i].Value, m.hot, m.lease != "", m.inherited...)
		}
		var settled uint64
		if parts := results[i].Parts; parts.Any {
			rows[i].Life, settled = min(rows[i].Life, time.Until(parts.End)), m.Settled(m.leaseEpoch)
		}
		if m.lease != "" {
			fills = append(fills, remote.Fill{
				Key: RemoteKey(&m.Key), Lease: m.lease, Sealed: rows[i].Encoded, TTL: rows[i].RemoteTTL(), Settled: settled,
			})
		}
	}

	var stored []remote.Stored
	sentAt := r.State.Now()
	if len(fills) > 0 {
		_, endSpan := r.Report.Span(q.ctx, report.EventRedisCall, "store", len(fills))
		stored = r.Store.Fill(fills)
		var failure error
		for i, s := range stored {
			if failure == nil && s.Err != nil {
				failure = s.Err
				r.explainBypass(fills[i].Partition, fmt.Errorf("storing a value: %w", s.Err))
			}
		}
		endSpan(failure)
	}

	for i, m := range misses {
		var s remote.Stored
		if m.lease != "" {
			s, stored = stored[0], stored[1:]
		}
		o := state.Outcome{Err: results[i].Err, Source: state.SourceDatabase, Duplicate: m.MustNotWait && m.UseRedis && m.lease == ""}
		if o.Err == nil {
			if r.State.Marked(m.Key.Name, rows[i].Tags, began, results[i].Parts.Any) {
				rows[i].Life = min(rows[i].Life, began+r.Config.MaxStaleness/2-sentAt)
			}
			asOf := began
			if results[i].Parts.Any {
				asOf -= r.State.PartLag()
			}
			o.Entry = r.Values.StoredEntry(&m.Key, rows[i], s, asOf, sentAt)
		}
		r.State.Finish(m.Flight, o)
	}
}
