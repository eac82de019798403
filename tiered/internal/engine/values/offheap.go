package values

import (
	"github.com/tiercache/tiercache/internal/loads"
	"github.com/tiercache/tiercache/remote"
	"github.com/tiercache/tiercache/tiered/internal/engine/state"
)

// packForOffHeap gives an entry its row's encoded value, if there is an off-heap
// tier and the row has one.
func (p *Preparer) packForOffHeap(e *state.Entry, r *Row) {
	switch {
	case !p.state.HasOffHeap():
	case r.envelope != "":
		e.KeepOffHeap(remote.EnvelopeBody(r.envelope))
	case r.Encoded != nil:
		e.KeepOffHeap(remote.SealedBody(string(r.Encoded)))
	}
}

// Unpack decodes an entry from the off-heap tier. If the codec fails, it reports
// that and returns nil, and the read goes on as a miss.
func (p *Preparer) Unpack(k *state.Key, packed *state.Packed) *state.Entry {
	var v remote.Value[state.Value]
	if err := loads.Guard("tiered: the codec", func() error { return p.format.OpenBody(packed.Body, &v) }); err != nil {
		p.report.Damaged(k.Name, err)
		return nil
	}
	return p.state.Unpack(packed, k, v.Value)
}
