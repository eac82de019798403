package admin

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"

	"github.com/tiercache/tiercache/cmd/tiercache/internal/connect"
	"github.com/tiercache/tiercache/internal/keyspace"
)

// scanPage keeps each SCAN to about a millisecond of the server's time.
const scanPage = 1000

var errScanLimit = errors.New("the search stopped at -scan-limit, before the last key")

// literal makes a pattern that matches only the text itself.
var literal = strings.NewReplacer(`\`, `\\`, `*`, `\*`, `?`, `\?`, `[`, `\[`, `]`, `\]`).Replace

// scanOne passes found the keys of a server that match, some perhaps twice, until it returns false.
func scanOne(ctx context.Context, server connect.Primary, pattern string, limit int, found func(key string) bool) error {
	var cursor uint64
	for looked := 0; looked < limit; looked += scanPage {
		keys, next, err := server.Scan(ctx, cursor, pattern, scanPage).Result()
		if err != nil {
			return fmt.Errorf("SCAN on %s: %w", server.Name, err)
		}
		for _, key := range keys {
			if !found(key) {
				return nil
			}
		}
		if cursor = next; cursor == 0 {
			return nil
		}
	}
	return errScanLimit
}

// A foundKey is a key of some cache.
type foundKey struct {
	key, cache, prefix string
	rest               string // what follows the prefix
}

// scan is scanOne on every primary at once, for the keys of caches. Both arguments are
// patterns. The calls of found do not overlap.
func (a *Admin) scan(ctx context.Context, cache, rest string, limit int, found func(foundKey) bool) error {
	servers, failure := a.Conn.Primaries(ctx)
	var (
		scanning sync.WaitGroup
		mu       sync.Mutex
	)
	for _, server := range servers {
		scanning.Go(func() {
			err := scanOne(ctx, server, keyspace.Prefix(cache, "*")+rest, limit, func(key string) bool {
				name, hashTag, rest, ok := keyspace.Split(key)
				mu.Lock()
				defer mu.Unlock()
				return !ok || found(foundKey{key, name, keyspace.Prefix(name, hashTag), rest})
			})
			mu.Lock()
			defer mu.Unlock()
			if err != nil && (failure == nil || errors.Is(failure, errScanLimit)) {
				failure = err
			}
		})
	}
	scanning.Wait()
	return failure
}
