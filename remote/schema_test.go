package remote

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func schemaOf[V any]() string { return NewFormat(JSON[V](), 0).Schema(false) }

func TestSchemaFollowsShapeCodecAndTags(t *testing.T) {
	type renamed struct{ ID int }
	assert.Equal(t, schemaOf[base](), schemaOf[renamed]())

	seen := map[string]bool{}
	for i, schema := range []string{
		schemaOf[base](), schemaOf[[]base](), schemaOf[tree](), schemaOf[string](),
		schemaOf[struct{ ID string }](), schemaOf[struct{ Key int }](), schemaOf[struct{ ID, More int }](),
		schemaOf[struct {
			ID int `json:"id"`
		}](),
		NewFormat(Raw[string](), 0).Schema(false), NewFormat(JSON[base](), 0).Schema(true),
	} {
		assert.False(t, seen[schema], "schema %d repeats an earlier one", i)
		seen[schema] = true
	}
}
