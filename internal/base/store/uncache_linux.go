package store

import (
	"os"

	"golang.org/x/sys/unix"
)

// uncache drops a synced file from the page cache, where history would displace live state.
func uncache(f *os.File) {
	_ = unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED) // It is only advice.
}
