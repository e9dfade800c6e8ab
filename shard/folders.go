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

// prepare creates a shard's folder. A new one gets the seatFile if it is for a seat; an existing one never
// does.
func (f folders) prepare(shard uint32, forSeat bool) error {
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

func (f folders) exists(path string) (bool, error) {
	_, err := f.disk.Stat(path)
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	return err == nil, err
}

// discard deletes a folder of a shard if it is marked. It is moved away first, so that a crash
// leaves all of it or none; the next call deletes what was moved.
func (f folders) discard(shard uint32, dir string) (deleted bool, err error) {
	trash := f.of(shard) + ".deleted"
	if err := f.disk.RemoveAll(trash); err != nil {
		return false, err
	}
	if marked, err := f.exists(filepath.Join(dir, seatFile)); !marked {
		return false, err
	}
	if err := f.disk.Rename(dir, trash); err != nil {
		return false, err
	}
	if err := f.disk.SyncDir(filepath.Dir(trash)); err != nil {
		return false, err
	}
	return true, f.disk.RemoveAll(trash)
}

// free deletes a shard's marked folders.
func (f folders) free(shard uint32) (freed bool, err error) {
	if freed, err = f.discard(shard, f.of(shard)); err != nil {
		return false, err
	}
	return freed, f.dropStale(shard)
}

// setAside moves a shard's data out of the way, to be deleted once it has been replaced. What was
// set aside before stays, for a peer can make any number of replacements fail.
func (f folders) setAside(shard uint32) error {
	aside := f.stale(shard)
	for n := 2; ; n++ {
		taken, err := f.exists(aside)
		if err != nil {
			return err
		}
		if !taken {
			return f.disk.Rename(f.of(shard), aside)
		}
		if deleted, err := f.discard(shard, f.of(shard)); deleted || err != nil {
			return err
		}
		aside = fmt.Sprint(f.stale(shard), "-", n)
	}
}

func (f folders) dropStale(shard uint32) error {
	_, err := f.discard(shard, f.stale(shard))
	return err
}
