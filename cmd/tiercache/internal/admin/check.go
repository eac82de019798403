package admin

import (
	"context"
	_ "embed" // for check.lua
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/tiercache/tiercache/cmd/tiercache/internal/connect"
	"github.com/tiercache/tiercache/internal/keyspace"
	"github.com/tiercache/tiercache/internal/refusal"
	"github.com/tiercache/tiercache/invalidation"
	"github.com/tiercache/tiercache/remote"
)

//go:embed check.lua
var checkLua string

// A Level says how much a finding matters.
type Level string

// The levels.
const (
	Note    Level = "note"
	Warning Level = "warning" // the cache works, at some risk or cost
	Failure Level = "failure" // the server is unfit
)

// A Finding is one thing that a check found.
type Finding struct {
	Level   Level    `json:"level"`
	Text    string   `json:"text"`
	Servers []string `json:"servers,omitempty"` // of a cluster, those to which it applies
}

// A Server is one primary that answered.
type Server struct {
	Name      string  `json:"name"`
	Software  string  `json:"software"` // empty if it does not say
	RoundTrip Seconds `json:"round_trip_seconds"`
}

// A Report is the result of a check.
type Report struct {
	Fit      bool      `json:"fit"`
	Servers  []Server  `json:"servers"`
	Findings []Finding `json:"findings"`
}

func (r *Report) add(level Level, format string, args ...any) {
	r.Findings = append(r.Findings, Finding{Level: level, Text: fmt.Sprintf(format, args...)})
}

// merge adds the report on one server. A finding that several share is kept once.
func (r *Report) merge(other Report, server string, named bool) {
	r.Servers = append(r.Servers, other.Servers...)
	for _, f := range other.Findings {
		i := slices.IndexFunc(r.Findings, func(known Finding) bool { return known.Text == f.Text })
		if i < 0 {
			i, r.Findings = len(r.Findings), append(r.Findings, f)
		}
		if named {
			r.Findings[i].Servers = append(r.Findings[i].Servers, server)
		}
	}
}

// Check finds out whether nodes could run a cache of that name as this connection's
// user. The cache need not exist. It leaves no key behind, and running nodes notice nothing.
func (a *Admin) Check(ctx context.Context, cache string) (Report, error) {
	r := Report{Servers: []Server{}, Findings: []Finding{}}
	servers, err := a.Conn.Primaries(ctx)
	if err != nil {
		r.add(Failure, "a shard has no primary: %v", err)
	}
	cfg := remote.Config{Name: cache, Partitions: a.Conn.Link.DefaultPartitions()}
	v := a.visit(cfg)
	guards := map[string]string{} // by server
	for _, prefix := range v.prefixes {
		if server, err := a.Conn.PrimaryOf(ctx, prefix); err == nil {
			guards[server.Name] = prefix + keyspace.Guard
		}
	}

	each := make([]Report, len(servers))
	var checking sync.WaitGroup
	for i, server := range servers {
		checking.Go(func() {
			if each[i].checkRoundTrip(ctx, server) {
				each[i].checkScripts(ctx, server, guards[server.Name], cache)
				each[i].checkSettings(ctx, server, a.Conn.Topology)
			}
		})
	}
	a.checkCommands(&r, cfg)
	a.checkSubscription(ctx, &r, cache, v.HashTags())
	checking.Wait()
	for i, server := range servers {
		r.merge(each[i], server.Name, a.Conn.Topology.Sharded())
	}
	r.Fit = !slices.ContainsFunc(r.Findings, func(f Finding) bool { return f.Level == Failure })
	return r, ctx.Err()
}

// checkCommands runs the probe that nodes run.
func (a *Admin) checkCommands(r *Report, cfg remote.Config) {
	missing, err := a.visit(cfg).Probe()
	switch {
	case missing != nil:
		r.add(Failure, "%v", missing)
	case err != nil:
		r.add(Failure, "the probe for missing commands did not run: %v", err)
	default:
		cfg.Filter = true
		if missing, _ = a.visit(cfg).Probe(); missing != nil {
			r.add(Warning, "a cache with a Filter would not work: %v", missing)
		}
	}
}

// checkSubscription subscribes as a node would, in the best way that the server allows.
func (a *Admin) checkSubscription(ctx context.Context, r *Report, cache string, hashTags map[int]string) {
	type outcome struct {
		way invalidation.Way
		err error
	}
	outcomes := make(chan outcome, 1)
	tell := func(o outcome) {
		select {
		case outcomes <- o:
		default: // only the first counts
		}
	}
	subscriber := invalidation.NewSubscriber(a.Conn.UniversalClient)
	defer subscriber.Close()
	subscriber.Listen(invalidation.Listener{
		Cache: cache, HashTags: hashTags, Message: func(invalidation.Message, error) {},
		Way: func(way invalidation.Way) { tell(outcome{way: way}) }, State: func(err error) { tell(outcome{err: err}) },
	})
	o := outcome{err: errors.New("no answer in time")}
	select {
	case o = <-outcomes:
	case <-time.After(2 * a.Conn.Timeout):
	case <-ctx.Done():
	}
	if o.err != nil {
		r.add(Failure, "nodes cannot subscribe, so writes would reach them only by heartbeat: %v", o.err)
		return
	}
	if o.way == invalidation.ByChannel {
		r.add(Note, "PSUBSCRIBE is refused, so nodes use SUBSCRIBE; nothing is lost")
	}
	if a.Conn.Topology.Sharded() && o.way != invalidation.ByShard {
		r.add(Warning, "SSUBSCRIBE is refused, so every message goes to every server, which is slower")
	}
}

// checkScripts runs check.lua. A server that holds no partition has no guard key.
func (r *Report) checkScripts(ctx context.Context, server connect.Primary, guard, cache string) {
	if guard == "" {
		r.add(Note, "no partition is on this server, so no script was tried there")
		return
	}
	if err := server.EvalSha(ctx, strings.Repeat("0", 40), []string{guard}).Err(); refusal.IsRule(err) {
		r.add(Failure, "the server refuses EVALSHA, or the cache's keys: %v", err)
	}
	pairs, err := server.Eval(ctx, checkLua, []string{guard}, invalidation.ChannelPrefix(cache)).StringSlice()
	if err != nil && !refusal.IsRule(err) { // the probe names what is refused by a rule
		r.add(Failure, "a script did not run: %v", err)
	}
	failed := map[string]string{}
	for i := 0; i+1 < len(pairs); i += 2 {
		failed[pairs[i]] = pairs[i+1]
	}
	if failed["TIME"] != "" && failed["PXAT"] != "" {
		r.add(Failure, "scripts cannot read the clock, since both TIME and SET PXAT are refused")
	} else if failed["TIME"] != "" {
		r.add(Note, "TIME is refused, so scripts read the clock from a key's expiry; nothing is lost")
	}
	for _, f := range []struct {
		what  string
		level Level
		text  string
	}{
		{"write", Failure, "the server takes no writes, so every read would go to the database"},
		{"integers", Failure, "scripts would compute wrongly"},
		{"PUBLISH", Failure, "PUBLISH is refused, so writes would reach nodes only by heartbeat"},
		{"INFO", Warning, "INFO is of no use in scripts, so a failover is found later, and a Checked read can miss a lost write until then"},
	} {
		if why := failed[f.what]; why != "" {
			r.add(f.level, "%s: %s", f.text, why)
		}
	}
}

// slowRoundTrip is half of the default ReadBudget.
const slowRoundTrip = 50 * time.Millisecond

// checkRoundTrip takes the median of a few pings, and reports whether the server answers.
func (r *Report) checkRoundTrip(ctx context.Context, server connect.Primary) bool {
	hello := redis.NewMapStringInterfaceCmd(ctx, "HELLO")
	err := server.Process(ctx, hello) // this also connects, which is not to be timed
	var times []time.Duration
	for len(times) < 9 && (err == nil || connect.IsAnswer(err)) {
		start := time.Now()
		err = server.Ping(ctx).Err()
		times = append(times, time.Since(start))
	}
	if err != nil && !connect.IsAnswer(err) {
		r.add(Failure, "the server does not answer: %v", err)
		return false
	}
	slices.Sort(times)
	median, s := times[len(times)/2], Server{Name: server.Name}
	if s.RoundTrip = seconds(median); hello.Err() == nil {
		s.Software = fmt.Sprint(hello.Val()["server"], " ", hello.Val()["version"])
	}
	r.Servers = append(r.Servers, s)
	if median > slowRoundTrip {
		r.add(Warning, "a round trip from here takes over %v; if it does for the nodes, set Remote.ReadBudget to twice its time or more", slowRoundTrip)
	}
	return true
}
