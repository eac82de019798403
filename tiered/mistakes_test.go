package tiered_test

import (
	"context"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestSecondLoaderUnderOneNameIsLogged(t *testing.T) {
	s, j := newSite(t), &journal{}
	client, load := s.client(t), s.load
	node := func(name string, load func(context.Context, int) (string, error)) *cache {
		return s.node(t, j.attach, func(o *options) { o.Name, o.Redis, o.Load = name, client, load })
	}
	node("product", load)
	node("product", load)
	require.NoError(t, node("other", load).Close())
	node("other", newDatabase().load)
	assert.Zero(t, j.logged("same Name"))
	node("product", newDatabase().load)
	assert.Equal(t, 1, j.logged("same Name"))
}

func TestTagOnACacheWithoutTagsIsLogged(t *testing.T) {
	s, j := newSite(t), &journal{}
	tagged := s.node(t, j.attach, byParity)
	require.NoError(t, tagged.InvalidateTags(t.Context(), "all"))
	assert.Zero(t, j.logged("no Values.Tags"))

	requireValue(t, tagged, 1, "one")
	s.set(1, "uno")
	require.NoError(t, s.node(t, j.attach).InvalidateTags(t.Context(), "all"))
	assert.Equal(t, 1, j.logged("no Values.Tags"))
	awaitValue(t, tagged, 1, "uno")
}
