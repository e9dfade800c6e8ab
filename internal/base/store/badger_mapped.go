package store

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"runtime/debug"

	"golang.org/x/sys/unix"
)

// mapped is a file that is being inspected.
type mapped struct {
	name string
	file *os.File
	data []byte
}

// withMapped lends use a file's contents, of which only what it touches is read.
func withMapped(dir, name string, use func(mapped) error) (err error) {
	file, err := os.Open(filepath.Join(dir, name))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, file.Close()) }()
	info, err := file.Stat()
	if err != nil {
		return err
	}
	if info.Size() == 0 {
		return use(mapped{name: name, file: file})
	}
	data, err := unix.Mmap(int(file.Fd()), 0, int(info.Size()), unix.PROT_READ, unix.MAP_SHARED)
	if err != nil {
		return &os.PathError{Op: "map", Path: file.Name(), Err: err}
	}
	defer func() { err = errors.Join(err, unix.Munmap(data)) }()
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		cause := recover()
		if _, fault := cause.(interface{ Addr() uintptr }); fault {
			err = flawf(name, "the disk cannot read it")
		} else if cause != nil {
			panic(cause)
		}
	}()
	return use(mapped{name, file, data})
}

// advise tells the kernel how the file will be read.
func (f mapped) advise(advice int) {
	_ = unix.Madvise(f.data, advice) // It is only advice.
}

// written returns the length of the file without its closing zeros. A log is made at its full size,
// as one hole, which need not be read.
func (f mapped) written() int {
	var end int64
	for {
		start, err := f.file.Seek(end, unix.SEEK_DATA)
		if errors.Is(err, unix.ENXIO) {
			break
		}
		if err == nil {
			end, err = f.file.Seek(start, unix.SEEK_HOLE)
		}
		if err != nil {
			end = int64(len(f.data))
			break
		}
	}
	return len(bytes.TrimRight(f.data[:min(int(end), len(f.data))], "\x00"))
}
