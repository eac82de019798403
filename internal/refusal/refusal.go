// Package refusal tells apart the errors with which Redis answers: those that are
// about the request, and those that are about the server's present state.
package refusal

import (
	"errors"
	"slices"
	"strings"

	"github.com/redis/go-redis/v9"
)

// A script's error may have the server's own inside it, so these are looked for anywhere.
var (
	passing = []string{
		"LOADING ", "BUSY ", "READONLY ", "MASTERDOWN ", "CLUSTERDOWN ", "TRYAGAIN ", "MOVED ", "ASK ", "OOM ",
		"NOREPLICAS ", "MISCONF ", "NOAUTH ", "WRONGPASS ", "NOSCRIPT ", "UNBLOCKED ", "max number of clients",
		"invalid password", "non local key", "cluster is down", "Script killed",
	}
	forbidding = []string{
		"noperm", "acl failure", "can't run this command", "can't access at least one", "unknown command",
		"unknown redis command", "unknown valkey command", "not allowed", "unsupported command", "undeclared key", "crossslot",
	}
)

// Is reports whether Redis answered that it will not do what was asked, in a way
// that it may well answer other requests differently.
func Is(err error) bool {
	if err == nil {
		return false
	}
	answer, ok := errors.AsType[redis.Error](err)
	return ok && !errors.Is(err, redis.Nil) && !containsAny(answer.Error(), passing)
}

// IsRule reports whether a refusal is known to come from what the server is, or how
// it is set up: a command that it lacks, or a right that the user lacks.
func IsRule(err error) bool { return Is(err) && ByRule(err.Error()) }

// ByRule is IsRule for the text of an error.
func ByRule(text string) bool {
	return containsAny(strings.ToLower(text), forbidding) && !containsAny(text, passing)
}

func containsAny(text string, words []string) bool {
	return slices.ContainsFunc(words, func(word string) bool { return strings.Contains(text, word) })
}
