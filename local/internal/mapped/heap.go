//go:build !unix || nommap

package mapped

import (
	"errors"
	"os"
)

// Supported reports whether memory is mapped, and not taken from the Go heap.
const Supported = false

// New returns size zero bytes.
func New(size int) ([]byte, error) { return make([]byte, size), nil }

func mapFile(*os.File, int) ([]byte, error) { return nil, errors.ErrUnsupported }

// Free leaves the memory to the collector.
func Free([]byte) error { return nil }
