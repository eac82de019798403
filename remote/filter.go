package remote

import (
	"cmp"
	"crypto/sha1"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/tiercache/tiercache/internal/deploy"
)

const (
	filterHeaderBytes = 48
	maxFilterBytes    = 64 << 20 // in one partition, since it is sent in one command

	// BuildLife is how long a filter build stands without [Build.Extend]. It is
	// how long a builder that died holds up the next.
	BuildLife = 10 * time.Second
)

// ErrBuildLost means that the filter build is not, or no longer, this node's:
// another node is building, or a Clear or a loss of data ended it.
var ErrBuildLost = errors.New("the build was displaced by another node, a Clear or a loss of data")

// FilterSize is the size of one partition's Bloom filter.
type FilterSize struct{ bits, hashes uint64 }

// NewFilterSize returns the least filter that holds a cache's keys at a false-positive rate.
func NewFilterSize(keys, partitions int, rate float64) (FilterSize, error) {
	perKey := -math.Log(rate) / (math.Ln2 * math.Ln2)
	bytes := max(math.Ceil(perKey*float64(keys)/float64(partitions)/8), 64)
	if bytes > maxFilterBytes {
		return FilterSize{}, fmt.Errorf("needs %.0f MiB in each partition, and the limit is %d MiB; use more partitions", bytes/(1<<20), maxFilterBytes>>20)
	}
	return FilterSize{bits: uint64(bytes) * 8, hashes: uint64(min(max(math.Round(perKey*math.Ln2), 1), 32))}, nil
}

// A Build is a Bloom filter in the making. Every key that is written after its
// start is added by Redis, so the filter covers the rows that appear while the
// builder scans the database.
type Build struct {
	store   *Store
	size    FilterSize
	mayAdd  bool         // it may be added to a live filter, and not replace it
	tokens  []string     // by partition
	sizes   []FilterSize // by partition: size, or that of the filter to be added to
	parts   []int
	bitmaps [][]byte // by partition; nil for one that this build leaves out
}

// StartBuild starts a build in each partition that is up. If another build is
// under way, it takes over from it when takeOver is set, and otherwise returns
// [ErrBuildLost]. Only a build that takes over is sure to replace the filter.
// Another may be added to one that a different deploy built.
func (s *Store) StartBuild(size FilterSize, takeOver bool) (*Build, error) {
	token := newToken()
	if s.listing != "" {
		token = "L" + token // see believedFor in listing.lua
	}
	b := &Build{
		store: s, size: size, mayAdd: !takeOver, tokens: slices.Repeat([]string{token}, len(s.parts)),
		sizes: make([]FilterSize, len(s.parts)), bitmaps: make([][]byte, len(s.parts)),
	}
	for p := range s.parts {
		if s.Readable(p) {
			b.parts = append(b.parts, p)
		}
	}
	if len(b.parts) == 0 {
		return nil, errDown
	}
	// The first partition elects the builder, so that two nodes do not each win half.
	first := "start"
	if takeOver {
		first = "take-over"
	}
	if err := b.step(first, b.parts[:1], BuildLife); err != nil {
		return nil, err
	}
	if err := b.step("take-over", b.parts[1:], BuildLife); err != nil {
		b.Abandon()
		return nil, err
	}
	for _, p := range b.parts {
		b.bitmaps[p] = make([]byte, filterHeaderBytes+b.sizes[p].bits/8)
	}
	return b, nil
}

// Add puts a key in the filter. It must agree with bloomOffsets in bloom.lua.
func (b *Build) Add(key Key) {
	bitmap, size := b.bitmaps[key.Partition], b.sizes[key.Partition]
	if bitmap == nil {
		return
	}
	sum := sha1.Sum([]byte(key.Name))
	at, step := uint64(binary.BigEndian.Uint32(sum[:])), uint64(binary.BigEndian.Uint32(sum[4:]))
	for i := range size.hashes {
		bit := (at + i*step + i*i) % size.bits
		bitmap[filterHeaderBytes+bit/8] |= 0x80 >> (bit % 8)
	}
}

// Extend gives the build another [BuildLife]. It may run beside Add.
func (b *Build) Extend() error { return b.step("extend", b.parts, BuildLife) }

// Finish puts the filter to use for ttl.
func (b *Build) Finish(ttl time.Duration) error { return b.step("finish", b.parts, ttl) }

// Abandon ends the build, so that another can start. If Redis cannot be reached,
// the build expires after [BuildLife] instead.
func (b *Build) Abandon() { _ = b.step("abandon", b.parts, BuildLife) }

// listingArgument returns what parseListing in listing.lua takes.
func listingArgument(l deploy.Listing) string {
	switch {
	case l.ID == "":
		return ""
	case l.TrustsAnonymous:
		return fmt.Sprintf("%s %d 1", l.ID, millis(l.TTL))
	}
	return fmt.Sprintf("%s %d 0", l.ID, millis(l.TTL))
}

// step runs one step of build.lua in each of the given partitions.
func (b *Build) step(step string, parts []int, life time.Duration) (err error) {
	b.store.do(&b.store.specs.build, batch{
		items:     len(parts),
		partition: func(i int) int { return parts[i] },
		item: func(a *arguments, i int) {
			a.text(step, fmt.Sprintf("1 %d %d %s", b.size.hashes, b.size.bits, b.tokens[parts[i]]))
			a.number(millis(life))
			if b.mayAdd {
				a.text("may-add")
			} else {
				a.text("replace")
			}
			if step == "finish" {
				a.blob(b.bitmaps[parts[i]])
			}
		},
		done: func(i int, r result) {
			switch {
			case r.fields == nil:
				err = cmp.Or(r.err, err)
			case r.fields[0] != "1":
				err = cmp.Or(err, ErrBuildLost)
			case step == "start" || step == "take-over":
				hashes, bits, _ := strings.Cut(r.fields[2], " ")
				b.tokens[parts[i]] = r.fields[1]
				b.sizes[parts[i]] = FilterSize{bits: number(bits), hashes: number(hashes)}
			}
		},
	})
	return err
}
