package statesync

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"

	"google.golang.org/protobuf/proto"

	"github.com/shardmint/shardmint/internal/base/store"
	"github.com/shardmint/shardmint/internal/base/vfs"
	"github.com/shardmint/shardmint/ledger/internal/pb"
)

// folder holds the parts of one snapshot. It has no format version: all in it is checked again
// when it is read, and fetched again if it fails.
type folder struct {
	disk vfs.FS
	dir  string
}

func (j *Joiner) folder() folder { return folder{j.Disk, j.Dir} }

const (
	snapshotFile = "snapshot"
	stateFile    = "state"
	// usedFile says that the application has accepted or aborted some snapshot, so it may not be empty.
	usedFile = "application-used"
)

func chunkFile(index uint32) string { return fmt.Sprint("chunk-", index) }

// snapshot returns the snapshot whose parts these are, or nil.
func (f folder) snapshot() *pb.Snapshot {
	var snapshot pb.Snapshot
	if data, err := f.read(snapshotFile); err != nil || proto.Unmarshal(data, &snapshot) != nil {
		return nil
	}
	return &snapshot
}

// begin readies the folder for a snapshot, keeping the chunks if it is the same as before.
func (f folder) begin(snapshot *pb.Snapshot, state []byte) error {
	if !proto.Equal(f.snapshot(), snapshot) {
		if err := f.clear(); err != nil {
			return err
		}
	}
	description, err := proto.Marshal(snapshot)
	if err != nil {
		return err
	}
	if err := vfs.MkdirAll(f.disk, f.dir); err != nil {
		return err
	}
	return errors.Join(f.write(stateFile, state), f.write(snapshotFile, description))
}

func (f folder) path(name string) string { return filepath.Join(f.dir, name) }

func (f folder) has(name string) bool {
	_, err := f.disk.Stat(f.path(name))
	return err == nil
}

func (f folder) read(name string) ([]byte, error) { return vfs.ReadFile(f.disk, f.path(name)) }

func (f folder) write(name string, data []byte) error {
	if err := store.CheckSpace(f.disk, f.dir); err != nil {
		return err
	}
	return vfs.WriteAtomic(f.disk, f.path(name), data, 0o600)
}

func (f folder) remove(name string) error {
	if err := f.disk.Remove(f.path(name)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// clear removes the snapshot's parts, its description first.
func (f folder) clear() error {
	if err := f.remove(snapshotFile); err != nil {
		return err
	}
	entries, err := f.disk.ReadDir(f.dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	for _, entry := range entries {
		if entry.Name() != usedFile {
			err = errors.Join(err, f.disk.RemoveAll(f.path(entry.Name())))
		}
	}
	return err
}
