// Package connurl gives package database the library's parser of server URLs,
// which does not give away their passwords.
package connurl

import "github.com/tiercache/tiercache/internal/connurl"

// Each of these is the library's function of the same name.
var (
	IsHostPort = connurl.IsHostPort
	Parse      = connurl.Parse
	Display    = connurl.Display
)
