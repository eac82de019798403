package connurl

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestDisplayLeavesOutCredentials(t *testing.T) {
	u, err := Parse("redis://me:s3cret@127.0.0.1:6379/2?password=other")
	require.NoError(t, err)
	assert.Equal(t, "redis://127.0.0.1:6379/2", Display(u))
}

func TestUnescapedPasswordsAreRefusedAndNotRepeated(t *testing.T) {
	for _, password := range []string{"s3cret/x", "12/s3cret", "12?s3cret", "12#s3cret", "s3cret%zz", "s3cret x"} {
		_, err := Parse("redis://me:" + password + "@127.0.0.1:6379")
		require.ErrorContains(t, err, "percent-encode", password)
		assert.NotContains(t, err.Error(), "s3cret")
	}
}
