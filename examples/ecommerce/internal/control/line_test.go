package control

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestADedicatedClientOutlivesTimeoutsAndClosedConnections(t *testing.T) {
	release := make(chan struct{})
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if path.Base(r.URL.Path) == "2" {
			<-release
		}
		fmt.Fprintf(w, `{"id":%s,"name":%q}`, path.Base(r.URL.Path), r.RemoteAddr)
	}))
	defer server.Close()
	shared, err := NewClient(server.URL, "")
	require.NoError(t, err)
	client := shared.Dedicated()
	defer client.Close()
	connection := func(id int64) string {
		p, _, err := client.Product(t.Context(), id)
		require.NoError(t, err)
		require.Equal(t, id, p.ID)
		return p.Name
	}
	assert.Equal(t, connection(1), connection(1))

	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	_, _, err = client.Product(ctx, 2)
	close(release)
	require.ErrorIs(t, err, os.ErrDeadlineExceeded)
	before := connection(3) // and not the late answer for 2

	server.CloseClientConnections()
	assert.NotEqual(t, before, connection(4))
}
