package remote

import (
	"strconv"
	"strings"
	"time"
	"unicode"
)

// A large batch is slow to fetch, renew and fill, so its leases last this much
// longer for each thousand keys.
const leaseLifePerThousand = 300 * time.Millisecond

// A Holder describes the load that has a key's lease.
type Holder struct {
	// Lease tells it from the key's other loads.
	Lease string
	// Version is the key's, which changes when a write ends the lease.
	Version uint64
	// Marked means that the load may see an old row, so that its value can be
	// stored only within half the bound.
	Marked bool
	// Alike means that the holder stores values of this schema, and that its
	// lease says how long it lasts. Only then is Silence known.
	Alike bool
	// Silence is the time since the lease was taken or renewed.
	Silence time.Duration
}

// leaseToken returns a token for the leases of one fetch. After its random part
// come "S", the schema, "L" and the lease's life in milliseconds.
func (s *Store) leaseToken(keys int) string {
	life := s.cfg.LeaseLife + time.Duration(keys/1000)*leaseLifePerThousand
	return newToken() + s.leaseKind() + strconv.FormatInt(millis(life), 10)
}

// leaseKind returns the middle of this store's tokens, which may hold only letters and digits.
func (s *Store) leaseKind() string {
	return "S" + strings.Map(func(r rune) rune {
		if r > unicode.MaxASCII || !unicode.IsLetter(r) && !unicode.IsDigit(r) {
			return -1
		}
		return r
	}, s.cfg.Schema) + "L"
}

// leaseLife returns the life that a lease's token gives, if it is of this store's kind.
func (s *Store) leaseLife(lease string) (life time.Duration, ok bool) {
	token, _, _ := strings.Cut(lease, " ")
	_, ms, ok := strings.Cut(token, s.leaseKind())
	return duration(ms), ok
}

// parseHolder reads fetch.lua's "age ttl version lease".
func (s *Store) parseHolder(text string) (h Holder, age time.Duration) {
	var fields [3]string
	h.Lease, _ = cutFields(text, fields[:])
	h.Version, h.Marked = number(fields[2]), strings.HasSuffix(h.Lease, " 1")
	if life, ok := s.leaseLife(h.Lease); ok {
		h.Alike, h.Silence = true, max(life-duration(fields[1]), 0)
	}
	return h, duration(fields[0])
}

// Renew gives leases the life that they began with. One that it fails to renew
// runs out, and its value is not stored.
func (s *Store) Renew(leases []Fill) {
	s.fill(leases, func(f *Fill) int64 {
		life, ok := s.leaseLife(f.Lease)
		if !ok {
			life = s.cfg.LeaseLife
		}
		return -millis(life)
	})
}

// giveBackLeases ends the leases in a reply that came after its caller had given
// up. Nobody will fill them, and other nodes would wait as for a dead holder. It
// ignores the breaker, which that same delay may have opened, and awaits no answer.
func (s *Store) giveBackLeases(late *request) {
	back := &request{spec: &s.specs.fill, partition: late.partition}
	for i := range late.items {
		if fields := late.result.forItems(late.spec, i, 1).fields; fields != nil && fields[0] == "lease" {
			name, _ := late.args[i*fetchArguments].(string)
			s.addFill(&back.arguments, &Fill{Key: Key{name, late.partition}, Lease: fields[1]}, 0)
			back.items = append(back.items, i)
		}
	}
	if len(back.items) > 0 {
		to := queueID{server: s.parts[late.partition].serverAddr(), class: classBackground}
		s.link.submit(&call{to: to, requests: []*request{back}, bytes: back.bytes})
	}
}
