package offheap

import (
	"errors"
	"fmt"
)

// Check returns an error if the cache's invariants do not hold. No other call may be under way.
func (c *Cache) Check() (err error) {
	for i := range c.shards {
		if s := &c.shards[i]; s.open {
			err = errors.Join(err, s.check())
		}
	}
	return err
}

func (s *shard) check() error {
	p, count, weight := s.ledger.policy, 0, 0
	for i, seg := range s.log.segments {
		live, start := 0, i*s.log.segmentBytes
		for offset := start; offset < start+int(seg.filled); offset += s.log.at(offset).size() {
			r := s.log.at(offset)
			if r.id() == 0 {
				continue
			}
			if s.index.position(r.hash(), offset) < 0 || !p.Has(r.id()) || p.Hash(r.id()) != r.hash() {
				return fmt.Errorf("the index or the policy does not know the key %q", r.key())
			}
			count, live, weight = count+1, live+r.size(), weight+s.weight(r.size())
		}
		if live != int(seg.live) || int(seg.filled) > s.log.segmentBytes {
			return fmt.Errorf("segment %d is %+v, and has %d live bytes", i, seg, live)
		}
	}
	switch resident := len(s.log.segments)*s.log.segmentBytes + s.ledger.bytes(); {
	case count != s.index.count || count != p.Len() || count+len(s.ledger.free) != int(s.ledger.lastID):
		return fmt.Errorf("%d records, %d slots, %d entries in the policy", count, s.index.count, p.Len())
	case uint64(weight) != p.Weight() || weight+s.ledger.bytes() > s.layout.shardBytes:
		return fmt.Errorf("the records weigh %d, and to the policy %d", weight, p.Weight())
	case resident > s.layout.shardBytes*11/10:
		return fmt.Errorf("%d bytes are in use, with a budget of %d", resident, s.layout.shardBytes)
	}
	return p.Check()
}
