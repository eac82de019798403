package local

import (
	"errors"
	"reflect"
	"slices"
)

// reply is what one call of a loader returned.
type reply[K comparable, V any] struct {
	keys  int // how many it was asked for
	bulk  bool
	value V       // from Load
	rows  map[K]V // from LoadMany
	err   error
}

// answer is the part of a reply that concerns one key.
type answer[V any] struct {
	value  V
	found  bool // value is set. With an error too, it is a row of a batch that failed.
	absent bool // the key does not exist, so its cached value must go
	err    error
}

// failed reports whether the loader did not answer. ErrNotFound is an answer.
func (r *reply[K, V]) failed() bool { return isFailure(r.err) }

func (r *reply[K, V]) answerFor(key K) answer[V] {
	value, found := r.rows[key]
	if !r.bulk && r.err == nil {
		value, found = r.value, true
	}
	switch {
	case r.failed():
		// ErrNotFound beside other errors says which key is gone only if there is but one.
		return answer[V]{value, found, !found && r.keys == 1 && errors.Is(r.err, ErrNotFound), r.err}
	case found:
		return answer[V]{value: value, found: true}
	case r.err != nil:
		return answer[V]{absent: true, err: r.err}
	default:
		return answer[V]{absent: true, err: ErrNotFound}
	}
}

// unpack returns a as GetOrLoad does.
func (a answer[V]) unpack() (value V, err error) {
	if a.err != nil {
		return value, a.err
	}
	return a.value, nil
}

var joinedErrors = reflect.TypeOf(errors.Join(ErrNotFound, ErrClosed))

// isFailure reports whether err says more than that keys do not exist. The
// parts of an [errors.Join] are separate events, so one of them may be a failure
// though another is ErrNotFound. Those of a [fmt.Errorf] describe one event.
func isFailure(err error) bool {
	for e := err; e != nil; e = errors.Unwrap(e) {
		if joined, ok := e.(interface{ Unwrap() []error }); ok && reflect.TypeOf(e) == joinedErrors {
			return slices.ContainsFunc(joined.Unwrap(), isFailure)
		}
	}
	return err != nil && !errors.Is(err, ErrNotFound)
}
