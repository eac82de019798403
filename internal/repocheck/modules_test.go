package repocheck

import (
	"io/fs"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// A requirement raises that module in users' projects, even if only a test needs it.
func TestLibraryRequiresNoDriverOrBrowser(t *testing.T) {
	requirements, err := fs.ReadFile(root, "go.mod")
	require.NoError(t, err)
	assert.NotRegexp(t, `sqlite|mysql|pgx|lib/pq|gorm|chromedp`, string(requirements))
}
