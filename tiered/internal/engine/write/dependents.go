package write

import (
	"cmp"
	"context"
	"sync"

	"github.com/tiercache/tiercache/internal/loads"
	"github.com/tiercache/tiercache/tiered/internal/engine/errs"
	"github.com/tiercache/tiercache/tiered/internal/engine/state"
)

// A Dependent is an index or a list, as the cache of its rows knows it.
type Dependent struct {
	Writer *Writer
	// KeyOf names the key that a row has there. If it is nil, only a Clear is passed on.
	KeyOf func(row state.Value) string
}

// invalidateKeysOf voids the key that a written row has in each dependent. It must
// follow the row's own write, so that ids which are loaded again find the new row.
func (w *Writer) invalidateKeysOf(ctx context.Context, row state.Value) error {
	return w.eachDependent(func(d Dependent) error {
		if d.KeyOf == nil || row == nil {
			return nil
		}
		var name string
		if err := loads.Guard("tiered: Of or Key", func() error { name = d.KeyOf(row); return nil }); err != nil {
			d.Writer.Report.KeyUnknown(err)
			return d.Writer.Clear(ctx)
		}
		if len(name) > errs.MaxKeyBytes {
			return nil // no read can have cached it
		}
		return d.Writer.InvalidateKeys(ctx, []string{name})
	})
}

// eachDependent returns the first error. The calls run together, so that they
// share a round trip, or the wait for a Redis that is silent.
func (w *Writer) eachDependent(write func(Dependent) error) error {
	all := w.Dependents()
	if len(all) == 0 {
		return nil
	}
	failures := make([]error, len(all))
	var others sync.WaitGroup
	for i := 1; i < len(all); i++ {
		others.Go(func() { failures[i] = write(all[i]) })
	}
	failures[0] = write(all[0])
	others.Wait()
	return cmp.Or(failures...)
}
