package values

import (
	"cmp"
	"slices"
	"time"

	"github.com/tiercache/tiercache/internal/deploy"
	"github.com/tiercache/tiercache/internal/loads"
	"github.com/tiercache/tiercache/tiered/internal/engine/errs"
	"github.com/tiercache/tiercache/tiered/internal/engine/state"
)

// A Verdict says how far this node's options allow a row from Redis, which an
// earlier deploy may have stored under others.
type Verdict struct {
	// TTL is how much longer the row may be served. It is not positive for a
	// row that must be loaded anew.
	TTL time.Duration
	// AddedTags are the tags that this node gives the row and that it was stored
	// without. Redis has not held the row against their invalidations.
	AddedTags []string
}

// Vet holds a decoded row, which has ttl left in Redis, against this node's
// options. It shortens the row's Life to what they allow, and adds to its Tags.
func (p *Preparer) Vet(k *state.Key, r *Row, ttl time.Duration) Verdict {
	var origin deploy.Origin
	if r.Origin != "" && r.Origin != p.origins.Load().usual {
		var ok bool
		if origin, ok = deploy.ParseOrigin(r.Origin); !ok || !p.suits(origin, r.Life) {
			return Verdict{}
		}
	}

	// A function that panics here may only have missed a field that the codec
	// drops. It then says nothing against what was stored.
	v, age := r.Value.Value, max(r.Life-ttl, 0)
	_ = loads.Guard("tiered: Values.TTL", func() error {
		if allowed := p.allowedLife(k, v, origin, r.Life, age); allowed < r.Life {
			r.Life, ttl = allowed, allowed-age
		}
		return nil
	})
	var added []string
	_ = loads.Guard("tiered: Values.Tags", func() (err error) {
		if added, err = p.addedTags(k, v, r.Tags); err != nil {
			ttl = 0 // this node would not cache such a value
		}
		return nil
	})
	r.Tags = append(r.Tags, added...)
	return Verdict{ttl, added}
}

// ttlSamples is how often Values.TTL is asked before it shortens a stored life,
// in case it adds jitter of its own.
const ttlSamples = 16

// allowedLife returns the longest life, counted from its load, that a node with
// these options could have given a value of this age. It need not be exact where
// that is at least the stored life.
func (p *Preparer) allowedLife(k *state.Key, v state.Value, origin deploy.Origin, stored, age time.Duration) time.Duration {
	const rounding = time.Millisecond // Redis is given whole milliseconds
	if v == nil {
		return roundUp(p.cfg.NotFoundTTL, rounding)
	}
	// The key may have been hot on the other node, or SetTTL called on either.
	usual := max(p.cfg.RemoteTTL, time.Duration(p.remoteTTL.Load()), p.cfg.Values.HotTTL)
	if origin.RemoteTTL == p.cfg.RemoteTTL.Truncate(rounding) {
		usual = max(usual, origin.RaisedTTL)
	}
	ttlOf := p.cfg.Values.TTL
	if ttlOf == nil {
		return roundUp(usual, rounding)
	}
	if origin.OpaqueTTL {
		return stored
	}

	start := time.Now()
	first := cmp.Or(ttlOf(*k, v), usual)
	longest, last := first, first
	for n := 1; n < ttlSamples && longest < stored; n++ {
		last = cmp.Or(ttlOf(*k, v), usual)
		longest = max(longest, last)
	}
	// A TTL that runs down with the clock is the time until a deadline, and so
	// counts from now.
	if longest == first && 0 < last && last < first && first-last <= time.Since(start) {
		longest += age
	}
	return roundUp(min(longest, stored), rounding)
}

// roundUp leaves a duration that is not positive as it is.
func roundUp(d, unit time.Duration) time.Duration {
	if d <= 0 {
		return d
	}
	return (d + unit - 1).Truncate(unit)
}

// addedTags returns the tags of a value that are not among the stored ones. It
// leaves out any that a second call does not repeat, since no writer could name those.
func (p *Preparer) addedTags(k *state.Key, v state.Value, stored []string) ([]string, error) {
	added, err := p.tagsOf(k, v)
	if slices.Equal(added, stored) {
		return nil, err
	}
	if added = slices.DeleteFunc(added, func(tag string) bool { return slices.Contains(stored, tag) }); len(added) == 0 {
		return nil, err
	}
	again, err := p.tagsOf(k, v)
	return slices.DeleteFunc(added, func(tag string) bool { return !slices.Contains(again, tag) }), err
}

// withInherited adds to a loaded row's tags those of the value that it replaces
// in Redis, as far as there is room. Otherwise two deploys with different tags
// would go on replacing each other's values.
func withInherited(tags, inherited []string) []string {
	for _, tag := range inherited {
		if len(tags) < errs.MaxTags && !slices.Contains(tags, tag) {
			tags = append(tags, tag)
		}
	}
	return tags
}
