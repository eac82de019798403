// Package topology finds out what a go-redis client is connected to: one server,
// Sentinel or a cluster. It sees through the structs in which users wrap clients.
package topology

import (
	"context"
	"errors"
	"net"
	"reflect"
	"unsafe"

	"github.com/redis/go-redis/v9"
)

// A Topology describes a client. The zero Topology is one server.
type Topology struct {
	// Cluster is set for a cluster client, which may also be one for Sentinel.
	Cluster Cluster
	// Sentinel says that Sentinel names the primary.
	Sentinel bool
	// Addr is the address in the options of a client that is no Cluster.
	Addr string

	dial func(ctx context.Context, network, addr string) (net.Conn, error) // of a Sentinel client that is no Cluster
}

// Cluster is the part of *redis.ClusterClient that tells where keys are.
type Cluster interface {
	MasterForKey(ctx context.Context, key string) (*redis.Client, error)
	ReloadState(ctx context.Context)
	Options() *redis.ClusterOptions
}

// Sharded reports whether the keys are spread over a Redis Cluster.
func (t Topology) Sharded() bool { return t.Cluster != nil && !t.Sentinel }

// AskSentinel makes a Sentinel client ask for the primary again, and move to it.
// By itself a client waits for an announcement, which can come many seconds late.
func (t Topology) AskSentinel(ctx context.Context) {
	if t.Cluster != nil {
		t.Cluster.ReloadState(ctx)
	} else if conn, err := t.dial(ctx, "tcp", ""); err == nil { // go-redis asks only when it dials
		_ = conn.Close() // nothing was sent on it
	}
}

var (
	errNil     = errors.New("is a nil pointer")
	errRing    = errors.New("is a Ring, whose shards do not share messages and can return with old data; use one server, Sentinel or Cluster")
	errMultiDB = errors.New("is a MultiDBClient, whose servers do not share writes and can return with old data; use one server, Sentinel or Cluster")
)

// Of returns a client's topology, or an error for a client that cannot keep caches
// consistent. A client in which it finds none of go-redis's is taken for one server.
func Of(client redis.UniversalClient) (Topology, error) {
	if isNil(reflect.ValueOf(client)) {
		return Topology{}, errNil
	}
	t, _, err := search(reflect.ValueOf(client), maxDepth)
	return t, err
}

// maxDepth is how many wrappers are looked through. It also ends cycles.
const maxDepth = 12

var (
	redisPackage = reflect.TypeFor[redis.Options]().PkgPath()
	clientLike   = reflect.TypeFor[interface{ Pipeline() redis.Pipeliner }]()
)

func search(v reflect.Value, depth int) (t Topology, found bool, err error) {
	if v.Kind() == reflect.Interface {
		v = v.Elem()
	}
	if isNil(v) || depth == 0 {
		return t, false, nil
	}
	if inner := reflect.Indirect(v).Type(); inner.PkgPath() == redisPackage {
		if t, found, err = classify(v.Interface(), inner.Name()); found {
			return t, true, err
		}
	}
	for _, field := range clientFields(reflect.Indirect(v)) {
		if t, found, err = search(field, depth-1); found {
			return t, true, err
		}
	}
	return Topology{}, false, nil
}

// classify knows go-redis's own clients by their methods, and by name the one that
// its older versions lack.
func classify(client any, typeName string) (t Topology, found bool, err error) {
	if typeName == "MultiDBClient" {
		return t, true, errMultiDB
	}
	// A Sentinel client has one of these two marks.
	switch c := client.(type) {
	case interface{ Options() *redis.RingOptions }:
		return t, true, errRing
	case Cluster:
		return Topology{Cluster: c, Sentinel: c.Options().ClusterSlots != nil}, true, nil
	case interface{ Options() *redis.Options }:
		return Topology{Sentinel: c.Options().Addr == "FailoverClient", Addr: c.Options().Addr, dial: c.Options().Dialer}, true, nil
	}
	return t, false, nil
}

// clientFields returns the fields of a struct that may hold a client. The embedded
// ones come first, since the struct's methods are theirs.
func clientFields(v reflect.Value) []reflect.Value {
	if v.Kind() != reflect.Struct {
		return nil
	}
	if !v.CanAddr() {
		addressable := reflect.New(v.Type()).Elem()
		addressable.Set(v)
		v = addressable
	}
	var embedded, named []reflect.Value
	for i := range v.NumField() {
		f := v.Type().Field(i)
		if !f.Type.Implements(clientLike) && !reflect.PointerTo(f.Type).Implements(clientLike) {
			continue
		}
		// The methods of an unexported field can be called only through its address.
		value := reflect.NewAt(f.Type, unsafe.Pointer(v.Field(i).UnsafeAddr())) //nolint:gosec // it has the field's own type
		if f.Type.Kind() != reflect.Struct {
			value = value.Elem()
		}
		if f.Anonymous {
			embedded = append(embedded, value)
		} else {
			named = append(named, value)
		}
	}
	return append(embedded, named...)
}

func isNil(v reflect.Value) bool {
	if v.Kind() == reflect.Interface {
		v = v.Elem()
	}
	return !v.IsValid() || v.Kind() == reflect.Pointer && v.IsNil()
}
