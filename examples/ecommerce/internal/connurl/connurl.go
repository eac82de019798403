// Package connurl parses and prints server URLs without giving away their
// passwords.
package connurl

import (
	"errors"
	"net/url"
	"strings"
)

// errSyntax quotes nothing: in a URL that does not parse, any part may be the password.
var errSyntax = errors.New("not a valid URL; in a password, percent-encode any of @ / ? # % & ; and spaces")

// Parse parses scheme://[user:password@]host[:port][/path][?query].
func Parse(raw string) (*url.URL, error) {
	u, err := url.Parse(raw)
	// A bare '/', '?' or '#' in a password ends the host early, and the rest of
	// the password would pass for a path, a query or a fragment.
	if err != nil || u.Opaque != "" || strings.Contains(raw, "#") || strings.Contains(u.EscapedPath()+u.RawQuery, "@") {
		return nil, errSyntax
	}
	if _, err := url.ParseQuery(u.RawQuery); err != nil {
		return nil, errSyntax
	}
	if u.Scheme == "" || u.Host == "" && u.Path == "" {
		return nil, errors.New("not a URL of the form scheme://host:port")
	}
	return u, nil
}

// Display returns u without its user, password and query.
func Display(u *url.URL) string {
	return (&url.URL{Scheme: u.Scheme, Host: u.Host, Path: u.Path}).String()
}
