package twotier

import (
	"cmp"
	"context"
	"errors"
	"strconv"
	"strings"
	"time"
	"unsafe"

	rediscache "github.com/go-redis/cache/v9"
	"github.com/redis/go-redis/v9"
	"github.com/redis/rueidis"
	"github.com/redis/rueidis/rueidisaside"
	"golang.org/x/sync/errgroup"

	"github.com/tiercache/tiercache/benchmarks/twotier/product"
	"github.com/tiercache/tiercache/tiered"
	"github.com/tiercache/tiercache/tiered/tieredcbor"
)

const ttl = time.Hour

// A node is one process's cache. Keys are product ids in decimal, after a
// prefix. Reads return an id from the value, for the caller to check. A nil
// function is something that the library cannot do.
type node struct {
	get        func(ctx context.Context, key string) (int64, error)
	getMany    func(ctx context.Context, keys []string) (found int, err error)
	set        func(ctx context.Context, key string, p product.Product) error
	invalidate func(ctx context.Context, key string) error
	close      func()
}

// A contender is a library and a way to set it up.
type contender struct {
	name   string
	league string // it is compared with the peers of the same league
	peer   bool
	open   func(r *rig, capacity int) node
}

// In the first league each library has its default codec, or JSON if it has
// none. In the second all have the same one, which leaves only the caches to differ.
var contenders = []contender{
	{"tiered", "default", false, openTiered(nil)},
	{"go-redis/cache", "default", true, openRedisCache(nil)},
	{"rueidisaside", "default", true, openRueidis(tiered.JSON[product.Product]())},
	{"go-redis CSC", "default", true, openClientCache(tiered.JSON[product.Product]())},
	{"tiered, CBOR", "cbor", false, openTiered(cbor)},
	{"go-redis/cache, CBOR", "cbor", true, openRedisCache(cbor)},
	{"rueidisaside, CBOR", "cbor", true, openRueidis(cbor)},
	{"go-redis CSC, CBOR", "cbor", true, openClientCache(cbor)},
}

var cbor = tieredcbor.Codec[product.Product]()

// bare is the floor: go-redis alone, with no local tier and no decoding.
var bare = contender{"bare go-redis", "default", false, openBare}

// bareScript is the floor for an invalidation that is numbered, versioned and published.
// It checks no history, and nobody subscribes to it.
var bareScript = contender{"bare script", "default", false, openBareScript}

type codec = tiered.Codec[product.Product]

func idOf(key string) int64 {
	id, _ := strconv.ParseInt(key[strings.LastIndexByte(key, ':')+1:], 10, 64) // the rig made the key
	return id
}

// load is the database, which takes no time.
func (r *rig) load(_ context.Context, key string) (product.Product, error) {
	r.loads.Add(1)
	return product.New(idOf(key)), nil
}

func (r *rig) client() *redis.Client { return redis.NewClient(&redis.Options{Addr: r.server.Addr}) }

// newTiered returns a cache that trusts Redis.
func newTiered[K comparable](r *rig, o tiered.Options[K, product.Product]) *tiered.Cache[K, product.Product] {
	c := startTiered(r, o)
	awaitHealth(r, c)
	return c
}

func startTiered[K comparable](r *rig, o tiered.Options[K, product.Product]) *tiered.Cache[K, product.Product] {
	o.Name, o.LocalTTL, o.MaxStaleness = cmp.Or(o.Name, "product"), ttl, r.maxStaleness
	o.Remote.ReadBudget = cmp.Or(o.Remote.ReadBudget, r.readBudget)
	c, err := tiered.New(o)
	r.check(err)
	return c
}

func awaitHealth[K comparable](r *rig, caches ...*tiered.Cache[K, product.Product]) {
	deadline := time.Now().Add(time.Minute)
	for _, c := range caches {
		for ; c.Health().Degraded; time.Sleep(time.Millisecond) {
			if time.Now().After(deadline) {
				r.tb.Fatal(c.Health().Problems)
			}
		}
	}
}

func openTiered(with codec) func(*rig, int) node {
	return func(r *rig, capacity int) node {
		client := r.client()
		o := tiered.Options[string, product.Product]{Redis: client, Load: r.load, MaxEntries: capacity}
		o.Values.Codec = with
		c := newTiered(r, o)
		return node{
			get: func(ctx context.Context, key string) (int64, error) {
				p, err := c.Get(ctx, key)
				return p.ID, err
			},
			getMany: func(ctx context.Context, keys []string) (int, error) {
				found, err := c.GetMany(ctx, keys)
				return len(found), err
			},
			set:        c.Set,
			invalidate: func(ctx context.Context, key string) error { return c.Invalidate(ctx, key) },
			close:      func() { r.check(errors.Join(c.Close(), client.Close())) },
		}
	}
}

func openRedisCache(with codec) func(*rig, int) node {
	return func(r *rig, capacity int) node {
		client := r.client()
		o := &rediscache.Options{Redis: client, LocalCache: rediscache.NewTinyLFU(capacity, ttl)}
		if with != nil {
			o.Marshal = func(v any) ([]byte, error) { return with.Marshal(v.(product.Product)) }
			o.Unmarshal = func(data []byte, v any) (err error) {
				*v.(*product.Product), err = with.Unmarshal(data)
				return err
			}
		}
		c := rediscache.New(o)
		load := func(item *rediscache.Item) (any, error) { return r.load(item.Ctx, item.Key) }
		n := node{
			get: func(ctx context.Context, key string) (int64, error) {
				var p product.Product
				err := c.Once(&rediscache.Item{Ctx: ctx, Key: key, Value: &p, TTL: ttl, Do: load})
				return p.ID, err
			},
			set: func(ctx context.Context, key string, p product.Product) error {
				return c.Set(&rediscache.Item{Ctx: ctx, Key: key, Value: p, TTL: ttl})
			},
			invalidate: c.Delete,
			close:      func() { r.check(client.Close()) },
		}
		n.getMany = n.getAllAtOnce
		return n
	}
}

func openRueidis(with codec) func(*rig, int) node {
	const bytesPerEntry = 1 << 10 // its bound is in bytes; this is ample
	return func(r *rig, capacity int) node {
		c, err := rueidisaside.NewClient(rueidisaside.ClientOption{ClientOption: rueidis.ClientOption{
			InitAddress: []string{r.server.Addr}, CacheSizeEachConn: capacity * bytesPerEntry,
		}})
		r.check(err)
		load := func(ctx context.Context, key string) (string, error) {
			p, _ := r.load(ctx, key)
			data, err := with.Marshal(p)
			return rueidis.BinaryString(data), err
		}
		n := node{
			get: func(ctx context.Context, key string) (int64, error) {
				text, err := c.Get(ctx, ttl, key, load)
				if err != nil {
					return 0, err
				}
				p, err := with.Unmarshal(bytesOf(text))
				return p.ID, err
			},
			invalidate: c.Del,
			close:      c.Close,
		}
		n.getMany = n.getAllAtOnce
		return n
	}
}

// openClientCache is go-redis's own client-side cache. It keeps replies and has no
// loader, so the reads through it are the plain ones that a user would write.
func openClientCache(with codec) func(*rig, int) node {
	return func(r *rig, capacity int) node {
		client := redis.NewClient(&redis.Options{Addr: r.server.Addr, ClientSideCacheConfig: &redis.ClientSideCacheConfig{MaxEntries: capacity}})
		set := func(ctx context.Context, key string, p product.Product) error {
			data, err := with.Marshal(p)
			return errors.Join(err, client.Set(ctx, key, data, ttl).Err())
		}
		return node{
			get: func(ctx context.Context, key string) (int64, error) {
				data, err := client.Get(ctx, key).Bytes()
				if errors.Is(err, redis.Nil) {
					p, _ := r.load(ctx, key)
					return p.ID, set(ctx, key, p)
				}
				if err != nil {
					return 0, err
				}
				p, err := with.Unmarshal(data)
				return p.ID, err
			},
			getMany: func(ctx context.Context, keys []string) (found int, err error) {
				values, err := client.MGet(ctx, keys...).Result()
				for _, value := range values {
					if text, ok := value.(string); ok && err == nil {
						_, err = with.Unmarshal(bytesOf(text))
						found++
					}
				}
				return found, err
			},
			set:        set,
			invalidate: func(ctx context.Context, key string) error { return client.Del(ctx, key).Err() },
			close:      func() { r.check(client.Close()) },
		}
	}
}

// bytesOf spares a peer the copy of a reply.
func bytesOf(text string) []byte { return unsafe.Slice(unsafe.StringData(text), len(text)) }

// getAllAtOnce is a batch for a library that has none: a goroutine for each key.
func (n node) getAllAtOnce(ctx context.Context, keys []string) (int, error) {
	var group errgroup.Group
	for _, key := range keys {
		group.Go(func() error { return n.read(ctx, key) })
	}
	return len(keys), group.Wait()
}

var errWrongValue = errors.New("a read gave another key's value")

func (n node) read(ctx context.Context, key string) error {
	id, err := n.get(ctx, key)
	if err == nil && id != idOf(key) {
		return errWrongValue
	}
	return err
}

func openBare(r *rig, _ int) node {
	client := r.client()
	set := func(ctx context.Context, key string, p product.Product) error {
		data, err := tiered.JSON[product.Product]().Marshal(p)
		return errors.Join(err, client.Set(ctx, key, data, ttl).Err())
	}
	return node{
		get: func(ctx context.Context, key string) (int64, error) {
			err := client.Get(ctx, key).Err()
			if errors.Is(err, redis.Nil) {
				p, _ := r.load(ctx, key)
				err = set(ctx, key, p)
			}
			return idOf(key), err
		},
		getMany: func(ctx context.Context, keys []string) (int, error) {
			values, err := client.MGet(ctx, keys...).Result()
			return len(values), err
		},
		set:        set,
		invalidate: func(ctx context.Context, key string) error { return client.Del(ctx, key).Err() },
		close:      func() { r.check(client.Close()) },
	}
}

func openBareScript(r *rig, capacity int) node {
	script := redis.NewScript(`
		redis.call('DEL', KEYS[1])
		local seq = redis.call('HINCRBY', KEYS[2], 'seq', '1')
		redis.call('SET', KEYS[3], seq, 'PX', '60000')
		redis.call('PUBLISH', 'bare', KEYS[1])
		return seq`)
	n, client := openBare(r, capacity), r.client()
	closeBare := n.close
	n.invalidate = func(ctx context.Context, key string) error {
		return script.Run(ctx, client, []string{key, "bare:record", "bare:version:" + key}).Err()
	}
	n.close = func() {
		closeBare()
		r.check(client.Close())
	}
	return n
}
