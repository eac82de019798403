package history

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestCheckFindsEachKindOfViolationAndNoOther(t *testing.T) {
	reported := Write{Node: 1, Began: 100, Committed: 101, Returned: 110, Reached: 110}
	deferred, deleted, abandoned := reported, reported, reported
	deferred.Reached, deleted.Deleted, abandoned.Abandoned = 900, true, true

	for name, c := range map[string]struct {
		second Write
		read   Read
		h      History
		want   Rule
	}{
		"old within the bound":       {second: reported, read: Read{Version: 1, Start: 160}},
		"old past the bound":         {second: reported, read: Read{Version: 1, Start: 161}, want: BoundedStaleness},
		"new":                        {second: reported, read: Read{Version: 2, Start: 500}},
		"old on the writer":          {second: reported, read: Read{Version: 1, Node: 1, Start: 111}, want: ReadYourWrites},
		"old during the write":       {second: reported, read: Read{Version: 1, Node: 1, Start: 109, Kind: Checked}},
		"old and checked":            {second: reported, read: Read{Version: 1, Start: 111, Kind: Checked}, want: CheckedReads},
		"from the future":            {second: reported, read: Read{Version: 2, Start: 50}, want: RealValues},
		"never written":              {second: reported, read: Read{Version: 3, Start: 500}, want: RealValues},
		"missing but never deleted":  {second: reported, read: Read{Version: Missing, Start: 500}, want: RealValues},
		"missing and deleted":        {second: deleted, read: Read{Version: Missing, Start: 500}},
		"old while deferred":         {second: deferred, read: Read{Version: 1, Start: 500}},
		"deferred, on the writer":    {second: deferred, read: Read{Version: 1, Node: 1, Start: 500}, want: ReadYourWrites},
		"checked after a dead write": {second: abandoned, read: Read{Version: 1, Start: 111, Kind: Checked}},
		"old after a dead write":     {second: abandoned, read: Read{Version: 1, Start: 161}, want: BoundedStaleness},
		"old in an outage": {
			second: deferred, read: Read{Version: 1, Start: 500}, h: History{Outages: []Interval{{90, 800}}}, want: RedisIsOptional,
		},
		"old early in an outage": {second: deferred, read: Read{Version: 1, Start: 500}, h: History{Outages: []Interval{{460, 800}}}},
		"old within the lag":     {second: reported, read: Read{Version: 1, Node: 1, Start: 180}, h: History{ReplicaLag: 20}},
		"old past the lag": {
			second: reported, read: Read{Version: 1, Start: 181}, h: History{ReplicaLag: 20}, want: BoundedStaleness,
		},
		"stale and young": {second: reported, read: Read{Version: 1, Start: 180, Kind: Stale}, h: History{StaleFor: 20}},
		"stale and too old": {
			second: reported, read: Read{Version: 1, Start: 181, Kind: Stale}, h: History{StaleFor: 20}, want: BoundedStaleness,
		},
	} {
		c.read.End = c.read.Start + 1
		c.h.Bound, c.h.Writes, c.h.Reads = 50, [][]Write{{{}, c.second}}, [][]Read{{c.read}}
		var got Rule
		for _, v := range c.h.Check() {
			got = v.Rule
		}
		assert.Equal(t, c.want, got, name)
	}
}

func TestMissingRowIsStaleOnceTheRowIsCreated(t *testing.T) {
	h := History{
		Bound:  50,
		Writes: [][]Write{{{Deleted: true}, {Node: 1, Began: 100, Committed: 100, Returned: 100, Reached: 100}}},
		Reads:  [][]Read{{{Version: Missing, Start: 140, End: 141}, {Version: Missing, Start: 151, End: 152}}},
	}
	assert.Equal(t, []Violation{{BoundedStaleness, h.Reads[0][1], 150}}, h.Check())
}
