package statetree

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"
	"slices"
	"sort"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/shardmint/shardmint/internal/base/store"
	"github.com/shardmint/shardmint/internal/base/vfs"
)

const (
	format        = 1
	formatFile    = "FORMAT"
	segmentSuffix = ".pages"
	checksumBytes = 4
)

func checksum(b []byte) uint32 { return crc32.Checksum(b, crc32.MakeTable(crc32.Castagnoli)) }

// segment is one file of the log, named by the offset of its first byte.
type segment struct {
	start uint64
	file  vfs.File
}

// pageLog is an append-only run of bytes, cut into files so that its beginning can be deleted.
// Reads may run beside each other and beside one writer.
type pageLog struct {
	disk     vfs.FS
	dir      string
	lock     vfs.File
	segments atomic.Pointer[[]segment]
	end      uint64
}

func openLog(disk vfs.FS, dir string) (*pageLog, error) {
	if err := vfs.MkdirAll(disk, dir); err != nil {
		return nil, err
	}
	lock, err := disk.OpenFile(filepath.Join(dir, formatFile), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	l := &pageLog{disk: disk, dir: dir, lock: lock}
	l.segments.Store(new([]segment))
	if err := l.open(); err != nil {
		return nil, errors.Join(err, l.close())
	}
	return l, nil
}

func (l *pageLog) open() error {
	if err := l.lock.Lock(); err != nil {
		return fmt.Errorf("%s is in use; stop the other process that has it open: %w", l.dir, err)
	}
	if err := l.checkFormat(); err != nil {
		return err
	}
	files, err := l.disk.ReadDir(l.dir)
	if err != nil {
		return err
	}
	for _, f := range files {
		name, ok := strings.CutSuffix(f.Name(), segmentSuffix)
		start, err := strconv.ParseUint(name, 16, 64)
		if !ok || err != nil {
			continue
		}
		if err := l.addSegment(start, 0); err != nil {
			return err
		}
	}
	return nil
}

func (l *pageLog) checkFormat() error {
	text, err := vfs.ReadFile(l.disk, l.lock.Name())
	if err != nil {
		return err
	}
	if len(text) == 0 {
		if _, err := fmt.Fprintln(l.lock, format); err != nil {
			return err
		}
		return errors.Join(l.lock.Sync(), l.disk.SyncDir(l.dir))
	}
	have, err := strconv.ParseUint(strings.TrimSpace(string(text)), 10, 32)
	if err != nil {
		return l.damaged(err)
	}
	return store.CheckFormat(l.dir, uint32(have), format)
}

func (l *pageLog) damaged(cause error) error {
	return fmt.Errorf("the state in %s is damaged (%w); restore it from a backup, or delete the application's folder so that the node builds it again", l.dir, cause)
}

func (l *pageLog) list() []segment { return *l.segments.Load() }

func (l *pageLog) addSegment(start uint64, flags int) error {
	file, err := l.disk.OpenFile(filepath.Join(l.dir, fmt.Sprintf("%016x%s", start, segmentSuffix)), os.O_RDWR|flags, 0o600)
	if err != nil {
		return err
	}
	segments := append(slices.Clone(l.list()), segment{start: start, file: file})
	l.segments.Store(&segments)
	return nil
}

// read returns a record without its checksum.
func (l *pageLog) read(at ref) ([]byte, error) {
	segments := l.list()
	i := sort.Search(len(segments), func(i int) bool { return segments[i].start > at.offset }) - 1
	if i < 0 || at.size < checksumBytes {
		return nil, l.damaged(fmt.Errorf("no file holds offset %d", at.offset))
	}
	record := make([]byte, at.size)
	if _, err := segments[i].file.ReadAt(record, int64(at.offset-segments[i].start)); err != nil {
		return nil, fmt.Errorf("read the state at offset %d: %w", at.offset, err)
	}
	data, sum := record[:at.size-checksumBytes], record[at.size-checksumBytes:]
	if checksum(data) != binary.BigEndian.Uint32(sum) {
		return nil, l.damaged(fmt.Errorf("the record at offset %d fails its checksum", at.offset))
	}
	return data, nil
}

// append puts a frame on disk, in a new file if the last has reached segmentBytes.
func (l *pageLog) append(frame []byte, segmentBytes uint64) error {
	if segments := l.list(); len(segments) == 0 || l.end-segments[len(segments)-1].start >= segmentBytes {
		if err := l.addSegment(l.end, os.O_CREATE|os.O_EXCL); err != nil {
			return err
		}
		if err := l.disk.SyncDir(l.dir); err != nil {
			return err
		}
	}
	last := l.list()[len(l.list())-1]
	if _, err := last.file.WriteAt(frame, int64(l.end-last.start)); err != nil {
		return err
	}
	l.end += uint64(len(frame))
	return last.file.Sync()
}

// keep deletes all files but segments[from:to], oldest first.
func (l *pageLog) keep(from, to int) error {
	all := l.list()
	kept := all[from:to]
	l.segments.Store(&kept)
	for _, s := range slices.Concat(all[:from], all[to:]) {
		if err := errors.Join(s.file.Close(), l.disk.Remove(s.file.Name())); err != nil {
			return err
		}
	}
	return nil
}

// dropBefore deletes the files that lie wholly below offset.
func (l *pageLog) dropBefore(offset uint64) error {
	segments, from := l.list(), 0
	for from+1 < len(segments) && segments[from+1].start <= offset {
		from++
	}
	return l.keep(from, len(segments))
}

func (l *pageLog) close() error {
	var errs []error
	for _, s := range l.list() {
		errs = append(errs, s.file.Close())
	}
	return errors.Join(append(errs, l.lock.Close())...)
}
