package treeapp

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"time"

	"github.com/shardmint/shardmint/apps/internal/statetree"
	"github.com/shardmint/shardmint/internal/base/store"
	"github.com/shardmint/shardmint/internal/base/vfs"
)

// snapshotFile describes a file that is named by its height and holds the chunks, the offset at
// which each ends (8 bytes), the application hash, the number of chunks (4) and their format (4).
type snapshotFile struct {
	disk     vfs.FS
	path     string
	height   int64
	hash     []byte
	ends     []int64
	lastRead time.Time
}

const footerBytes = sha256.Size + 4 + 4

// writeSnapshotFile gives the file its name only once it is whole.
func writeSnapshotFile(ctx context.Context, disk vfs.FS, path string, view *statetree.View) error {
	file, err := vfs.CreateTemp(disk, filepath.Dir(path), "unfinished-")
	if err != nil {
		return err
	}
	if err = errors.Join(writeSnapshot(ctx, disk, file, view), file.Close()); err == nil {
		err = disk.Rename(file.Name(), path)
	}
	if err != nil {
		return errors.Join(err, disk.Remove(file.Name()))
	}
	return nil
}

func writeSnapshot(ctx context.Context, disk vfs.FS, file vfs.File, view *statetree.View) error {
	var (
		index []byte
		end   uint64
	)
	err := view.Export(func(chunk []byte) error {
		if err := errors.Join(ctx.Err(), store.CheckSpace(disk, file.Name())); err != nil {
			return err
		}
		end += uint64(len(chunk))
		index = binary.BigEndian.AppendUint64(index, end)
		_, err := file.Write(chunk)
		return err
	})
	if err != nil {
		return err
	}
	chunks := uint32(len(index) / 8)
	index = binary.BigEndian.AppendUint32(append(index, view.Hash()...), chunks)
	if _, err := file.Write(binary.BigEndian.AppendUint32(index, statetree.ChunkFormat)); err != nil {
		return err
	}
	return file.Sync()
}

func readSnapshotFile(disk vfs.FS, path string, height int64) (*snapshotFile, error) {
	file, err := vfs.Open(disk, path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	hash, ends, err := readSnapshotIndex(file, info.Size())
	if err != nil {
		return nil, fmt.Errorf("read the snapshot %s: %w", path, err)
	}
	return &snapshotFile{disk: disk, path: path, height: height, hash: hash, ends: ends}, nil
}

func readSnapshotIndex(file io.ReaderAt, size int64) (hash []byte, ends []int64, err error) {
	footer := make([]byte, footerBytes)
	if _, err := file.ReadAt(footer, size-footerBytes); err != nil {
		return nil, nil, err
	}
	chunks := int64(binary.BigEndian.Uint32(footer[sha256.Size:]))
	indexAt := size - footerBytes - 8*chunks
	if binary.BigEndian.Uint32(footer[sha256.Size+4:]) != statetree.ChunkFormat || chunks == 0 || indexAt < 0 {
		return nil, nil, errors.New("it has an unknown format")
	}
	ends = make([]int64, chunks)
	if err := binary.Read(io.NewSectionReader(file, indexAt, 8*chunks), binary.BigEndian, ends); err != nil {
		return nil, nil, err
	}
	var start int64
	for _, end := range ends {
		if end <= start || end > indexAt {
			return nil, nil, errors.New("its index is damaged")
		}
		start = end
	}
	return footer[:sha256.Size], ends, nil
}

func (f *snapshotFile) chunk(i uint32) ([]byte, error) {
	file, err := vfs.Open(f.disk, f.path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	var start int64
	if i > 0 {
		start = f.ends[i-1]
	}
	chunk := make([]byte, f.ends[i]-start)
	if _, err := file.ReadAt(chunk, start); err != nil {
		return nil, err
	}
	return chunk, nil
}
