package values

import (
	"reflect"
	"strings"
	"time"

	"github.com/tiercache/tiercache/internal/deploy"
	"github.com/tiercache/tiercache/internal/loads"
	"github.com/tiercache/tiercache/tiered/internal/engine/state"
)

// origins holds this node's encoded origin, for each value of OpaqueTTL.
type origins struct {
	usual, opaqueTTL string
	// mayBeOpaque means that Values.TTL could read a field that the codec drops.
	mayBeOpaque bool
}

// renewOrigins must follow each change of the TTLs.
func (p *Preparer) renewOrigins() {
	o := deploy.Origin{Naming: p.cfg.Naming, Bound: p.cfg.MaxStaleness, ReplicaLag: p.cfg.Consistency.ReplicaLag}
	if ttl := time.Duration(p.remoteTTL.Load()); ttl > p.cfg.RemoteTTL {
		o.RemoteTTL, o.RaisedTTL = p.cfg.RemoteTTL, ttl
	}
	usual := o.Encode()
	o.OpaqueTTL = true
	p.origins.Store(&origins{usual, o.Encode(), p.cfg.Values.TTL != nil && hidesFields(p.cfg.ValueType, map[reflect.Type]bool{})})
}

// originOf returns the origin to store with a value that is to live this long.
// If other nodes, which see it only through the codec, would take that life for
// an earlier deploy's, the origin says so.
func (p *Preparer) originOf(k *state.Key, v state.Value, life time.Duration) string {
	origins := p.origins.Load()
	if !origins.mayBeOpaque || v == nil {
		return origins.usual
	}
	var allowed time.Duration
	_ = loads.Guard("tiered: the codec or Values.TTL", func() error { // a failure allows nothing
		data, err := p.cfg.Values.Codec.Marshal(v)
		if err == nil {
			if v, err = p.cfg.Values.Codec.Unmarshal(data); err == nil {
				allowed = p.allowedLife(k, v, deploy.Origin{}, life, 0)
			}
		}
		return err
	})
	if allowed < life {
		return origins.opaqueTTL
	}
	return origins.usual
}

// hidesFields reports whether a type has a field that is unexported or tagged "-".
func hidesFields(t reflect.Type, seen map[reflect.Type]bool) bool {
	if seen[t] || t == reflect.TypeFor[time.Time]() {
		return false
	}
	seen[t] = true
	switch t.Kind() {
	case reflect.Pointer, reflect.Slice, reflect.Array, reflect.Map:
		return hidesFields(t.Elem(), seen)
	case reflect.Struct:
		for f := range t.Fields() {
			if !f.IsExported() || strings.Contains(string(f.Tag), `:"-"`) || hidesFields(f.Type, seen) {
				return true
			}
		}
	}
	return false
}

// suits reports whether a value that was stored for this long, by a node of that
// origin, is as safe as one that this node would store.
func (p *Preparer) suits(o deploy.Origin, life time.Duration) bool {
	// What is loaded during a write is stored for half of its loader's bound.
	mayBeOldRow := life <= o.Bound/2
	return o.Naming == p.cfg.Naming &&
		o.ReplicaLag >= p.cfg.Consistency.ReplicaLag.Truncate(time.Millisecond) &&
		(o.Bound <= p.cfg.MaxStaleness || !mayBeOldRow)
}
