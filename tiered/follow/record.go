package follow

import (
	"context"
	_ "embed"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
)

//go:embed record.lua
var recordSource string

var recordScript = redis.NewScript(recordSource)

// A record is what the nodes of one follower share in Redis.
type record struct {
	client redis.UniversalClient
	keys   []string
	budget time.Duration
	calls  chan struct{} // one for each call under way
}

// maxCalls bounds the calls that are left waiting on a server that has stopped answering.
const maxCalls = 8

func newRecord(client redis.UniversalClient, name string, budget time.Duration) *record {
	prefix := "cache-follow:{" + name + "}:"
	return &record{
		client: client, keys: []string{prefix + "record", prefix + "questions", prefix + "answers"},
		budget: budget, calls: make(chan struct{}, maxCalls),
	}
}

// progress is how far a leader has got, and all that another node needs to rely on that.
type progress struct {
	Checkpoint string            `json:"checkpoint"`
	Rules      []string          `json:"rules"`  // the ids of those that were applied up to there
	Claims     map[string][]byte `json:"claims"` // by target
}

// A visit is the arguments of record.lua.
type visit struct {
	node, question   string
	lease, replaces  string
	rules            []string
	trouble          string
	progress         *progress
	answers          questions
	resigns, forgets bool
}

// A view is the record after a visit.
type view struct {
	lease    string
	rules    []string
	trouble  string
	progress progress // empty if it is missing or unreadable
	answer   string
	asked    questions
}

// noLeader is the lease that a leader leaves when it resigns.
const noLeader = "none"

func (v *view) vacant() bool { return v.lease == "" || v.lease == noLeader }

func (v *view) tenure() string {
	tenure, _, _ := strings.Cut(v.lease, " ")
	return tenure
}

var errSilent = errors.New("no answer in time")

// visit returns within the budget, whatever the client's own timeouts.
func (r *record) visit(v *visit) (*view, error) {
	select {
	case r.calls <- struct{}{}:
	default:
		return nil, errSilent
	}
	ctx, cancel := context.WithTimeout(context.Background(), r.budget)
	defer cancel()
	replied := make(chan *redis.Cmd, 1)
	go func(args []any) {
		defer func() { <-r.calls }()
		replied <- recordScript.Run(ctx, r.client, r.keys, args...)
	}(v.arguments())
	select {
	case reply := <-replied:
		return viewOf(reply)
	case <-ctx.Done():
		return nil, errSilent
	}
}

func (v *visit) arguments() []any {
	var progress []byte
	if v.progress != nil {
		progress, _ = json.Marshal(v.progress) // it has only strings and bytes
	}
	args := []any{v.node, v.question, v.lease, v.replaces, strings.Join(v.rules, " "), v.trouble, string(progress), v.resigns, v.forgets}
	for node, reading := range v.answers {
		args = append(args, node, reading)
	}
	return args
}

func viewOf(reply *redis.Cmd) (*view, error) {
	fields, err := reply.StringSlice()
	if err != nil {
		return nil, err
	}
	const fixed = 5
	if len(fields) < fixed {
		return nil, fmt.Errorf("a reply of %d fields", len(fields))
	}
	v := &view{lease: fields[0], rules: strings.Fields(fields[1]), trouble: fields[2], answer: fields[4], asked: questions{}}
	if json.Unmarshal([]byte(fields[3]), &v.progress) != nil {
		v.progress = progress{}
	}
	for i := fixed; i+1 < len(fields); i += 2 {
		v.asked[fields[i]] = fields[i+1]
	}
	return v, nil
}
