package guard

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestWhoMayWrite(t *testing.T) {
	for _, c := range []struct {
		name, token, method, host string
		header, value             string
		want                      int
	}{
		{"curl on loopback", "", "PATCH", "127.0.0.1:8080", "", "", 200},
		{"curl on IPv6 loopback", "", "PATCH", "[::1]:8080", "", "", 200},
		{"the dashboard", "", "PUT", "localhost:8080", "Sec-Fetch-Site", "same-origin", 200},
		{"another site's page", "", "POST", "localhost:8080", "Sec-Fetch-Site", "cross-site", 403},
		{"another port's page", "", "POST", "localhost:8080", "Origin", "http://localhost:3000", 403},
		{"a name pointed at loopback", "", "POST", "shop.example:8080", "Sec-Fetch-Site", "same-origin", 403},
		{"a read with no token", "key", "GET", "shop.example", "", "", 200},
		{"a write with no token", "key", "DELETE", "localhost", "", "", 401},
		{"a wrong token", "key", "PATCH", "shop.example", "Authorization", "Bearer keys", 401},
		{"the token", "key", "PATCH", "shop.example", "Authorization", "Bearer key", 200},
	} {
		reached := false
		request, response := httptest.NewRequest(c.method, "/", nil), httptest.NewRecorder()
		request.Host = c.host
		if c.header != "" {
			request.Header.Set(c.header, c.value)
		}
		Protect(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { reached = true }), c.token).ServeHTTP(response, request)
		assert.Equal(t, c.want, response.Code, c.name)
		assert.Equal(t, c.want == http.StatusOK, reached, c.name)
	}
}
