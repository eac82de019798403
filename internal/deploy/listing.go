package deploy

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"os"
	"reflect"
	"runtime"
	"runtime/debug"
	"sync"
	"time"
)

// A Listing is one way of listing a cache's keys for its Bloom filter. A node
// believes a filter only if its own listing went into it. With the zero Listing
// it believes any.
type Listing struct {
	// ID is the same on nodes that would list the same names.
	ID string
	// TTL is for how long one pass over the keys is believed.
	TTL time.Duration
	// TrustsAnonymous allows a filter whose builder did not record its listing.
	TrustsAnonymous bool
}

// ListingID returns a fingerprint of this program, of its function that lists
// keys, and of the settings that bear on the list. A function's name does not
// show a change to its body or to what it calls, so each build gets another ID.
func ListingID(list any, settings ...any) string {
	function := runtime.FuncForPC(reflect.ValueOf(list).Pointer()).Name()
	sum := sha256.Sum256(fmt.Appendln(nil, program(), function, settings))
	return hex.EncodeToString(sum[:8])
}

// headBytes is enough of an executable to include the build ID, which the Go
// linker derives from the whole file and puts near its start.
const headBytes = 64 << 10

// program returns a fingerprint of the running executable. If that cannot be
// read, the process counts as a program of its own.
var program = sync.OnceValue(func() string {
	path, _ := os.Executable()
	// Where it exists, the first is the running file even after a deploy has replaced it.
	for _, path := range []string{"/proc/self/exe", path} {
		if sum, err := fingerprintFile(path); err == nil {
			build, _ := debug.ReadBuildInfo()
			return fmt.Sprint(sum, build)
		}
	}
	return rand.Text()
})

func fingerprintFile(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return "", err
	}
	sum := sha256.New()
	_, err = io.Copy(sum, io.LimitReader(file, headBytes))
	return fmt.Sprintf("%d %x", info.Size(), sum.Sum(nil)), err
}
