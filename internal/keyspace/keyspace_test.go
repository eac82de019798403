package keyspace

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestEverySpellingOfAValuesKeyLeadsBackToItsName(t *testing.T) {
	for _, name := range []string{"", "123", "a:b~c", "50%", "a{b}%7B", "x:{1}:y"} {
		for _, braces := range []string{"", "escaped", "raw"} {
			key := Prefix("product.slug", "3560") + Value("dc5fe99f6060") + Suffix(name, braces)
			cache, hashTag, rest, ok := Split(key)
			schema, got, isValue := SplitValue(rest)
			assert.True(t, ok && isValue, key)
			assert.Equal(t, []string{"product.slug", "3560", "dc5fe99f6060", name}, []string{cache, hashTag, schema, got})
		}
	}
}

func TestOtherProgramsKeysAreNotTakenForACaches(t *testing.T) {
	for _, key := range []string{"counts", "a:b:{1}:counts", ":{1}:counts", "a:{}:counts", "a:{user}:counts", "a:{1}"} {
		_, _, _, ok := Split(key)
		assert.False(t, ok, key)
	}
}
