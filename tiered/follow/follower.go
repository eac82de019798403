package follow

import (
	"context"
	"fmt"
	"time"

	"github.com/tiercache/tiercache/internal/refusal"
)

// A Follower is one node's part in following a database's log. It is safe for
// concurrent use, and meant to live as long as its caches.
type Follower struct {
	mapping *mapping
	report  *reporter
	stop    context.CancelFunc
	done    chan struct{}
}

// firstWatermark is how long Start waits for the log to be followed.
const firstWatermark = 3 * time.Second

// Start checks the options and the database, and joins the other nodes. Its error
// names each fault and what mends it. It needs the database, but succeeds with Redis
// down. It waits up to 3 seconds for the following to be under way. ctx bounds only the call.
//
// The nodes meet in the Redis of the target whose name sorts first. The first leader
// there clears the targets, since they may hold rows that changed while nobody followed.
func Start(ctx context.Context, opts Options) (*Follower, error) {
	m, err := newMapping(&opts)
	if err != nil {
		return nil, err
	}
	report := newReporter(opts.Logger, opts.Name)
	preview := m.spec
	preview.Preview = true
	found, err := opts.Source.Check(ctx, preview)
	if err != nil {
		return nil, fmt.Errorf("follow: %w", err)
	}
	if err := m.bind(found.Columns, report.log); err != nil {
		return nil, err
	}
	n := newNode(opts.Source, m, report)
	var redisErr error
	if n.last, redisErr = n.record.visit(&visit{node: n.id}); refusal.IsRule(redisErr) {
		return nil, fmt.Errorf("follow: Redis refuses the follower's record; allow the keys ~cache-follow:{%s}:*: %w", opts.Name, redisErr)
	}
	// Creating comes after the refusals, since a slot that nobody reads fills the database's disk.
	if found.Pending {
		if found, err = opts.Source.Check(ctx, m.spec); err != nil {
			return nil, fmt.Errorf("follow: %w", err)
		}
	}
	if err := m.openFeeds(); err != nil {
		return nil, err
	}
	for _, notice := range found.Notices {
		report.log.Warn("the database's setup for following needs attention", "notice", notice)
	}
	m.warnOfMissingRows(report.log)

	life, stop := context.WithCancel(context.Background())
	f := &Follower{mapping: m, report: report, stop: stop, done: make(chan struct{})}
	n.reachedAt, n.unchanged = time.Now(), time.Now()
	go func() {
		defer close(f.done)
		defer m.closeFeeds()
		n.run(life)
	}()
	if redisErr == nil {
		select {
		case <-n.ready:
		case <-time.After(firstWatermark):
		case <-ctx.Done():
		}
	}
	return f, nil
}

// Close leaves the other nodes, and hands over the lead if this node has it. Call it just
// before the caches are closed: from then on, those with Consistency.FromCommit read from
// the database. Later calls do nothing.
func (f *Follower) Close() {
	f.stop()
	<-f.done
}

// Stats describes one node. The counts only grow, and all but Errors only while it leads.
type Stats struct {
	Leading bool          // this node reads the log, or is about to
	Lag     time.Duration // the greatest Stats.FollowLag of the targets

	Transactions  uint64 // commits that changed a followed table
	Rows          uint64 // images of changed rows: one for an insert or a delete, and two for an update
	Invalidations uint64 // keys, tags and Clears that rules gave, less repeats in one batch
	Clears        uint64 // Clears for changes that could not be turned into keys
	Takeovers     uint64 // times that this node took the lead
	Errors        uint64 // failed attempts to read the log, and failed calls to Redis
}

// Stats returns the node's counts. It also works after Close.
func (f *Follower) Stats() Stats {
	r := f.report
	s := Stats{
		Leading: r.leading.Load(), Transactions: r.transactions.Load(), Rows: r.rows.Load(), Invalidations: r.invalidations.Load(),
		Clears: r.clears.Load(), Takeovers: r.takeovers.Load(), Errors: r.errors.Load(),
	}
	for _, t := range f.mapping.targets {
		lag, _ := t.engine.Watch.FollowLag()
		s.Lag = max(s.Lag, lag)
	}
	return s
}
