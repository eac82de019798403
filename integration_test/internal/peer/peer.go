// Package peer is a node that takes its orders as plain data, so that one test
// can drive the same code built on two versions of the library.
//
// The test copies this folder into the released source and builds it there. So
// it may import only what the release has, and use only released names.
//
// To cover another option, add a field to Spec. To cover another call, add an
// Op and its case in cache.do.
package peer

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/redis/go-redis/v9"
)

// An Op is something that a node can be told to do with a cache.
type Op string

// The writes first change the row in the database to Request.Text, or remove it.
const (
	Open           Op = "Open"    // make the cache that Request.Spec describes
	Status         Op = "Status"  // only report
	Lookup         Op = "Lookup"  // read the row
	Inspect        Op = "Inspect" // report which tiers hold the row
	Update         Op = "Update"
	Delete         Op = "Delete"
	Set            Op = "Set"
	Invalidate     Op = "Invalidate"
	InvalidateTags Op = "InvalidateTags"
	Clear          Op = "Clear"
)

// A Request is one order.
type Request struct {
	Op   Op
	Spec Spec
	ID   int    // of the row
	Text string // the row's new content, for a write
}

// A Reply is what came of a request, and the state of the cache after it.
type Reply struct {
	Err string

	Text     string // of a Lookup
	NotFound bool
	Source   string

	InLocal, InRedis bool // of an Inspect

	Degraded bool
	Deferred bool   // a write has yet to reach Redis
	Loads    int64  // calls of the loader so far
	Garbled  uint64 // values and messages so far that the cache could not read
}

// A Node holds caches on one Redis client. It is safe for concurrent use.
type Node struct {
	client *redis.Client

	mu     sync.Mutex
	caches map[string]anyCache // by name
}

// New returns a node for the Redis server at an address.
func New(addr string) *Node {
	return &Node{client: redis.NewClient(&redis.Options{Addr: addr}), caches: map[string]anyCache{}}
}

// Do carries out a request.
func (n *Node) Do(ctx context.Context, req Request) Reply {
	c, err := n.cacheFor(req)
	if err != nil {
		return Reply{Err: err.Error()}
	}
	reply, err := c.do(ctx, req)
	if err != nil {
		reply.Err = err.Error()
	}
	return reply
}

func (n *Node) cacheFor(req Request) (anyCache, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if c, ok := n.caches[req.Spec.Name]; ok {
		return c, nil
	}
	if req.Op != Open {
		return nil, fmt.Errorf("the cache %q is not open", req.Spec.Name)
	}
	c, err := req.Spec.open(n.client)
	if err == nil {
		n.caches[req.Spec.Name] = c
	}
	return c, err
}

// Close closes the node's caches and its client.
func (n *Node) Close() (err error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, c := range n.caches {
		err = errors.Join(err, c.Close())
	}
	return errors.Join(err, n.client.Close())
}
