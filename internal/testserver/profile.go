package testserver

import "testing"

// A Profile is a kind of server. The zero Profile is redis-server with all its
// commands, which the package's own Start functions use.
type Profile struct {
	// Valkey runs valkey-server in place of redis-server.
	Valkey bool

	// Strict stands in for the rented services that allow least. The server has no
	// INFO, TIME or PSUBSCRIBE. The test fails if a script touches a key that it did
	// not declare, or if the slot of a key depends on the rule for hash tags.
	Strict bool
}

// String returns a name that suits a subtest.
func (p Profile) String() string {
	name := "redis"
	if p.Valkey {
		name = "valkey"
	}
	if p.Strict {
		return "strict-" + name
	}
	return name
}

// Require skips the test if the profile's server is not on the PATH, or fails it if CI=true.
func (p Profile) Require(tb testing.TB) {
	tb.Helper()
	find(tb, p.program())
}

func (p Profile) program() string {
	if p.Valkey {
		return "valkey-server"
	}
	return "redis-server"
}

// info returns the name of the INFO command. A strict server keeps it under
// another name, for this package and for the Sentinels.
func (p Profile) info() string {
	if p.Strict {
		return "OPERATORS-INFO"
	}
	return "INFO"
}

func (p Profile) flags() []string {
	if !p.Strict {
		return nil
	}
	return []string{"--rename-command", "INFO", p.info(), "--rename-command", "TIME", "", "--rename-command", "PSUBSCRIBE", ""}
}
