// Package guard decides who may write to the shop. Anyone may read.
package guard

import (
	"crypto/sha256"
	"crypto/subtle"
	"net"
	"net/http"
	"net/url"
	"strings"

	"github.com/tiercache/tiercache/examples/ecommerce/shop"
)

const contentPolicy = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; " +
	"base-uri 'none'; form-action 'self'; frame-ancestors 'none'"

// Protect refuses writes that a browser sends from another origin. With a
// token, writes must carry it as a bearer token. Without one the server must be
// on loopback, and writes must be addressed to it by a loopback name: a page
// that has pointed its own name at this machine is same-origin to the browser.
func Protect(next http.Handler, token string) http.Handler {
	origins := http.NewCrossOriginProtection()
	want := sha256.Sum256([]byte(token))
	authorized := func(r *http.Request) bool {
		scheme, given, _ := strings.Cut(r.Header.Get("Authorization"), " ")
		got := sha256.Sum256([]byte(given))
		return strings.EqualFold(scheme, "Bearer") && subtle.ConstantTimeCompare(got[:], want[:]) == 1
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Content-Type-Options", "nosniff")
		if !strings.HasPrefix(r.URL.Path, "/api/") {
			w.Header().Set("Content-Security-Policy", contentPolicy)
		}
		switch {
		case r.Method == http.MethodGet || r.Method == http.MethodHead:
			next.ServeHTTP(w, r)
		case origins.Check(r) != nil:
			shop.WriteError(w, http.StatusForbidden, "cross-origin writes are refused")
		case token != "" && !authorized(r):
			w.Header().Set("WWW-Authenticate", "Bearer")
			shop.WriteError(w, http.StatusUnauthorized, "writes need the shop's token: send Authorization: Bearer TOKEN")
		case token == "" && !loopbackName(r.Host):
			shop.WriteError(w, http.StatusForbidden, "without -token, writes must be addressed to localhost or a loopback address")
		default:
			next.ServeHTTP(w, r)
		}
	})
}

func loopbackName(hostport string) bool {
	host := (&url.URL{Host: hostport}).Hostname()
	return strings.EqualFold(host, "localhost") || net.ParseIP(host).IsLoopback()
}
