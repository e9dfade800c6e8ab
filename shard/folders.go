package shard

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"

	"github.com/shardmint/shardmint/internal/base/vfs"
)

// seatFile marks a folder that is there only for a miner's seat. No other is ever deleted, so a
// full node's history survives a change of role.
const seatFile = "held-for-a-seat"

// Dir returns the folder of a shard within a node's folder for data.
func Dir(data string, shard uint32) string { return filepath.Join(data, "shards", fmt.Sprint(shard)) }

// AppDir returns the application's folder within a shard's.
func AppDir(dir string) string { return filepath.Join(dir, "app") }

// folders is a node's folder for data.
type folders struct {
	disk vfs.FS
	data string
}

func (f folders) of(shard uint32) string    { return Dir(f.data, shard) }
func (f folders) stale(shard uint32) string { return f.of(shard) + ".stale" }

// claim readies a shard's folder. A new one is marked if it is for a seat; an old one never gains the mark.
func (f folders) claim(shard uint32, forSeat bool) error {
	mark := filepath.Join(f.of(shard), seatFile)
	entries, _ := f.disk.ReadDir(f.of(shard))
	if err := vfs.MkdirAll(f.disk, f.of(shard)); err != nil {
		return err
	}
	switch {
	case !forSeat:
		return f.disk.RemoveAll(mark)
	case len(entries) == 0:
		return vfs.WriteAtomic(f.disk, mark, []byte("The node deletes this folder some time after its miner has left the shard. Remove this file to keep it.\n"), 0o600)
	}
	return nil
}

// free deletes a marked folder. It is moved away first, so that a crash leaves all of it or none.
func (f folders) free(shard uint32) (freed bool, err error) {
	if _, err := f.disk.Stat(filepath.Join(f.of(shard), seatFile)); err == nil {
		if err := f.setAside(shard); err != nil {
			return false, err
		}
		freed = true
	}
	return freed, f.dropStale(shard)
}

// setAside moves a shard's data out of the way, to be deleted once it has been replaced.
func (f folders) setAside(shard uint32) error {
	if err := f.disk.RemoveAll(f.stale(shard)); err != nil {
		return err
	}
	return f.disk.Rename(f.of(shard), f.stale(shard))
}

func (f folders) dropStale(shard uint32) error {
	if _, err := f.disk.Stat(filepath.Join(f.stale(shard), seatFile)); errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	// The mark goes last, so that what a crash leaves is still known to be disposable.
	entries, err := f.disk.ReadDir(f.stale(shard))
	for _, entry := range entries {
		if entry.Name() != seatFile {
			err = errors.Join(err, f.disk.RemoveAll(filepath.Join(f.stale(shard), entry.Name())))
		}
	}
	if err != nil {
		return err
	}
	return f.disk.RemoveAll(f.stale(shard))
}
