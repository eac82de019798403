package versioning

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestOverlapAdmitsOnlyAReadThatSawEveryWrite(t *testing.T) {
	for name, test := range map[string]struct {
		writes []Position
		read   Position
		want   bool
	}{
		"none":              {nil, Position{}, true},
		"all seen":          {[]Position{at(5), at(3)}, at(5), true},
		"one missed":        {[]Position{at(5), at(3)}, at(4), false},
		"read of no Redis":  {[]Position{at(1)}, Position{}, false},
		"write of no Redis": {[]Position{{}, at(1)}, at(9), false},
		"two terms":         {[]Position{{7, 6, 1}, at(2)}, at(9), false},
	} {
		var o Overlap
		for _, w := range test.writes {
			o.Note(w)
		}
		assert.Equal(t, test.want, o.Admits(test.read), name)
	}
}
