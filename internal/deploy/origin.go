package deploy

import (
	"fmt"
	"strconv"
	"strings"
	"time"
)

// An Origin is what a value in Redis says of the node that stored it: the options
// that matter to a reader, and that the value itself does not show.
type Origin struct {
	Naming            uint32 // from [Naming]
	Bound, ReplicaLag time.Duration

	// If SetTTL had raised the node's RemoteTTL, these are the option and what it
	// was raised to.
	RemoteTTL, RaisedTTL time.Duration

	// OpaqueTTL means that the value's TTL came from a field that the codec drops.
	OpaqueTTL bool
}

// Encode returns the origin as an even number of upper-case hex digits: an F, the
// naming in eight digits, and then decimal numbers with an A before each. The
// numbers are milliseconds, or 1 for a flag, and zeros at the end are left out.
func (o Origin) Encode() string {
	numbers := []int64{o.Bound.Milliseconds(), o.ReplicaLag.Milliseconds(), o.RemoteTTL.Milliseconds(), o.RaisedTTL.Milliseconds(), 0}
	if o.OpaqueTTL {
		numbers[4] = 1
	}
	text := fmt.Sprintf("F%08X", o.Naming)
	for _, n := range numbers {
		text += "A" + strconv.FormatInt(n, 10)
	}
	for len(text) > namingEnd && strings.HasSuffix(text, "A0") {
		text = strings.TrimSuffix(text, "A0")
	}
	return text + "A"[:len(text)%2]
}

// namingEnd is where the numbers begin in an encoded origin.
const namingEnd = 9

// ParseOrigin undoes Encode. It ignores numbers after those that it knows.
func ParseOrigin(text string) (o Origin, ok bool) {
	if len(text) < namingEnd || text[0] != 'F' {
		return o, false
	}
	naming, err := strconv.ParseUint(text[1:namingEnd], 16, 32)
	ok, text = err == nil, strings.TrimPrefix(text[namingEnd:], "A")
	next := func() time.Duration {
		var field string
		if field, text, _ = strings.Cut(text, "A"); field == "" {
			return 0
		}
		n, err := strconv.ParseUint(field, 10, 43) // more milliseconds would overflow
		ok = ok && err == nil
		return time.Duration(n) * time.Millisecond
	}
	o = Origin{Naming: uint32(naming), Bound: next(), ReplicaLag: next(), RemoteTTL: next(), RaisedTTL: next(), OpaqueTTL: next() != 0}
	return o, ok
}
