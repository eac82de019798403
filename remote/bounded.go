package remote

import (
	"reflect"
	"slices"
	"time"
	"unsafe"

	"github.com/redis/go-redis/v9"
)

// A boundedClient only holds a client. An atomic.Pointer[redis.Client] would make
// the compiler write a wrapper for each of the client's hundreds of methods, in
// every package of a user's that holds a cache.
type boundedClient struct{ client *redis.Client }

// boundedClient returns a clone of a *redis.Client that honours deadlines on the
// socket. It shares the pool, and has the hooks that the client had when it was
// made, so heartbeats make it anew. Other clients are returned as they are.
func (l *Link) boundedClient(renew bool) redis.UniversalClient {
	if l.single == nil {
		return l.client
	}
	bounded := l.bounded.Load()
	if bounded == nil || renew {
		bounded = &boundedClient{l.single.WithTimeout(24 * time.Hour)} // the deadline comes first
		bounded.client.Options().ContextTimeoutEnabled = true          // the clone has options of its own
		for _, hook := range l.droppedHooks {
			bounded.client.AddHook(hook)
		}
		l.bounded.Store(bounded)
	}
	return bounded.client
}

// droppedHooks returns the hooks that a clone of the client would lack. Before 9.24,
// go-redis leaves them all out. In some versions no lock guards them, so they are read only once.
func droppedHooks(client *redis.Client) []redis.Hook {
	if len(hooksOf(client.WithTimeout(time.Hour))) > 0 {
		return nil
	}
	return hooksOf(client)
}

// hooksOf finds a client's hooks, which go-redis has no way to ask for. Up to 9.21
// they are in a field of the client, and then behind an atomic pointer.
func hooksOf(client *redis.Client) []redis.Hook {
	holder := reflect.ValueOf(client).Elem()
	if state := readable(holder.FieldByName("state")); state.IsValid() {
		load := state.MethodByName("Load")
		if !load.IsValid() || load.Type().NumIn() != 0 || load.Type().NumOut() != 1 {
			return nil
		}
		holder = reflect.Indirect(load.Call(nil)[0])
	}
	if holder.Kind() != reflect.Struct {
		return nil
	}
	if field := readable(holder.FieldByName("slice")); field.IsValid() {
		hooks, _ := reflect.TypeAssert[[]redis.Hook](field)
		return slices.Clone(hooks)
	}
	return nil
}

// readable returns an unexported field as if it were exported.
func readable(field reflect.Value) reflect.Value {
	if !field.CanAddr() {
		return reflect.Value{}
	}
	return reflect.NewAt(field.Type(), unsafe.Pointer(field.UnsafeAddr())).Elem() //nolint:gosec // it has the field's own type
}
