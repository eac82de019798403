//go:build !nommap

package mapped

import (
	"errors"
	"fmt"
	"os"
	"syscall"
	"unsafe"
)

// advise tells the kernel how memory will be used. It is free to refuse.
func advise(memory []byte, file bool) {
	if file {
		_ = syscall.Madvise(memory, syscall.MADV_RANDOM) // a read needs one record, and not its neighbours
	} else {
		_ = syscall.Madvise(memory, syscall.MADV_NOHUGEPAGE) // one written byte would make 2 MiB resident
	}
}

// Release lets the system take back the whole pages in a part of mapped memory.
// They can still be used, and then hold either zeros or what they held before.
func Release(part []byte) {
	page := os.Getpagesize()
	skip := int(-uintptr(unsafe.Pointer(unsafe.SliceData(part))) % uintptr(page))
	if whole := (len(part) - skip) / page * page; whole > 0 {
		_ = syscall.Madvise(part[skip:skip+whole], syscall.MADV_DONTNEED)
	}
}

// reserve gives an empty file size bytes of the disk.
func reserve(f *os.File, size int) error {
	// A call that is bound to fail would first take all the room that there is.
	var disk syscall.Statfs_t
	if syscall.Fstatfs(int(f.Fd()), &disk) == nil && disk.Blocks > 0 && disk.Bavail*uint64(disk.Bsize) < uint64(size) {
		return fmt.Errorf("a file of %d bytes: %w", size, syscall.ENOSPC)
	}
	for {
		switch err := syscall.Fallocate(int(f.Fd()), 0, 0, int64(size)); {
		case errors.Is(err, errors.ErrUnsupported):
			return fill(f, size)
		case !errors.Is(err, syscall.EINTR):
			return os.NewSyscallError("fallocate", err)
		}
	}
}
