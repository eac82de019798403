//go:build unix && !nommap

package mapped

import (
	"os"
	"syscall"
)

// Supported reports whether memory is mapped, and not taken from the Go heap.
const Supported = true

const readWrite = syscall.PROT_READ | syscall.PROT_WRITE

// New returns size zero bytes, which the caller must pass to [Free].
func New(size int) ([]byte, error) {
	memory, err := syscall.Mmap(-1, 0, size, readWrite, syscall.MAP_ANON|syscall.MAP_PRIVATE)
	if err != nil {
		return nil, os.NewSyscallError("mmap", err)
	}
	advise(memory, false)
	return memory, nil
}

func mapFile(f *os.File, size int) ([]byte, error) {
	memory, err := syscall.Mmap(int(f.Fd()), 0, size, readWrite, syscall.MAP_SHARED)
	if err != nil {
		return nil, os.NewSyscallError("mmap", err)
	}
	advise(memory, true)
	return memory, nil
}

// Free gives back what New or File returned, which nothing may touch afterwards. Nil is ignored.
func Free(memory []byte) error {
	if memory == nil {
		return nil
	}
	return os.NewSyscallError("munmap", syscall.Munmap(memory))
}
