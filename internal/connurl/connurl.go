// Package connurl parses and prints server URLs without giving away their
// passwords.
package connurl

import (
	"errors"
	"net/url"
	"regexp"
	"strings"
)

// The errors quote nothing: in a URL that does not parse, any part may be the password.
var (
	errForm     = errors.New("not a URL of the form scheme://host:port")
	errPassword = errors.New("not a valid URL; in a password, percent-encode any of @ / ? # % & ; and spaces")
	errQuery    = errors.New("not a valid URL; join parameters with &, and in their values percent-encode any of @ # % & ;")
	errHost     = errors.New("not a valid URL; want one host and a port of digits after ://, as in 127.0.0.1:6379 or [::1]:6379")
)

var (
	schemePattern   = regexp.MustCompile(`^[a-zA-Z][a-zA-Z0-9+.-]*://`)
	hostPortPattern = regexp.MustCompile(`^([\w.-]*|\[[\w:.%]+\]):\d{1,5}(/[\w-]*)?$`)
)

// IsHostPort reports whether raw is host:port or host:port/name, with no scheme.
func IsHostPort(raw string) bool { return hostPortPattern.MatchString(raw) }

// Parse parses scheme://[user:password@]host[:port][/path][?query].
func Parse(raw string) (*url.URL, error) {
	if !schemePattern.MatchString(raw) {
		return nil, errForm
	}
	u, err := url.Parse(raw)
	if err == nil {
		_, err = url.ParseQuery(u.RawQuery)
	}
	// A bare '/', '?' or '#' in a password ends the host early, and the rest of
	// the password would pass for a path, a query or a fragment.
	if err != nil || strings.Contains(raw, "#") || strings.Contains(u.EscapedPath()+u.RawQuery, "@") {
		switch {
		case strings.Contains(raw, "@"):
			return nil, errPassword
		case strings.Contains(raw, "?"):
			return nil, errQuery
		}
		return nil, errHost
	}
	if strings.Contains(u.Host, ",") {
		return nil, errHost
	}
	if u.Host == "" && u.Path == "" {
		return nil, errForm
	}
	return u, nil
}

// Display returns u without its user, password and query.
func Display(u *url.URL) string {
	return (&url.URL{Scheme: u.Scheme, Host: u.Host, Path: u.Path}).String()
}
