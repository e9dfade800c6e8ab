// Package wal is the write-ahead log of one shard's current height.
//
// The file is a preamble and then frames. Each Sync writes one frame, so a crash can tear only the
// last. A new height overwrites the file from the start: that keeps it small, and spares most syncs
// a change of the file's size. What is left of older heights is told apart by the height in each frame.
package wal

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/shardmint/shardmint/consensus/internal/machine"
	"github.com/shardmint/shardmint/internal/base/store"
	"github.com/shardmint/shardmint/internal/base/vfs"
)

// The preamble is magic, format, marker and checksum. A frame is marker, height, length, payload
// and checksum. The marker is random, so that no transaction in a block can pose as a frame.
const (
	magic         = "shardmint/wal\x00"
	format        = 1
	markerBytes   = 8
	checksumBytes = 4
	preambleBytes = len(magic) + 4 + markerBytes + checksumBytes
	headBytes     = markerBytes + 8 + 8
	// keepBytes is the size beyond which the file, and the buffer, are not reused.
	keepBytes = 32 << 20
)

// Log is not safe for concurrent use, and must not be used after an error.
type Log struct {
	file   vfs.File
	marker []byte
	height int64
	// The next frame goes at end. The file has size bytes.
	end, size int64
	// frame is the frame being built, with room for its head.
	frame []byte
}

// Contents is what a log holds.
type Contents struct {
	Height  int64
	Records []machine.Record
}

// Open opens the log in dir, or creates it. It returns what the log holds, unless that is of a
// height before from. A torn last frame is dropped; damage before the last frame is an error.
func Open(disk vfs.FS, dir string, from int64) (*Log, Contents, error) {
	path := filepath.Join(dir, "wal")
	data, err := vfs.ReadFile(disk, path)
	if errors.Is(err, fs.ErrNotExist) {
		data = append(binary.BigEndian.AppendUint32([]byte(magic), format), make([]byte, markerBytes)...)
		_, _ = rand.Read(data[len(data)-markerBytes:]) // It never fails.
		data = seal(data)
		err = vfs.WriteAtomic(disk, path, data, 0o600)
	}
	if err != nil {
		return nil, Contents{}, fmt.Errorf("open the consensus log: %w", err)
	}
	if len(data) < preambleBytes || !bytes.HasPrefix(data, []byte(magic)) || !sealed(data[:preambleBytes]) {
		return nil, Contents{}, damaged(path, errors.New("it does not begin as a consensus log does"))
	}
	if err := store.CheckFormat(path, binary.BigEndian.Uint32(data[len(magic):]), format); err != nil {
		return nil, Contents{}, err
	}
	l := &Log{marker: bytes.Clone(data[len(magic)+4:][:markerBytes]), end: int64(preambleBytes), size: int64(len(data))}
	records, err := l.read(data, from)
	if err != nil {
		return nil, Contents{}, damaged(path, err)
	}
	if l.file, err = disk.OpenFile(path, os.O_WRONLY, 0); err != nil {
		return nil, Contents{}, fmt.Errorf("open the consensus log: %w", err)
	}
	// After a kill the last frame, or the file's name, may be only in the page cache, and it is about to be acted on.
	if err := errors.Join(l.file.Sync(), disk.SyncDir(dir)); err != nil {
		return nil, Contents{}, errors.Join(fmt.Errorf("sync the consensus log: %w", err), l.file.Close())
	}
	return l, Contents{l.height, records}, nil
}

func damaged(path string, cause error) error {
	return fmt.Errorf("the consensus log %s is damaged: %w; check the disk, then delete that file "+
		"but keep the signer's record, which stops the miner from signing twice", path, cause)
}

func (l *Log) read(data []byte, from int64) (records []machine.Record, err error) {
	for {
		height, payload, ok := l.parse(data[l.end:])
		if !ok || height < from || l.height != 0 && height != l.height {
			break
		}
		more, err := decodeRecords(payload)
		if err != nil {
			return nil, err
		}
		records, l.height = append(records, more...), height
		l.end += int64(headBytes + len(payload) + checksumBytes)
	}
	for rest := data[l.end:]; ; rest = rest[1:] {
		next := bytes.Index(rest, l.marker)
		if next < 0 {
			return records, nil
		}
		rest = rest[next:]
		if height, _, ok := l.parse(rest); ok && height >= max(from, l.height) {
			return nil, fmt.Errorf("the frame at byte %d cannot be read, but a later one can", l.end)
		}
	}
}

// parse reads the frame at the start of data.
func (l *Log) parse(data []byte) (height int64, payload []byte, ok bool) {
	if len(data) < headBytes+checksumBytes || !bytes.HasPrefix(data, l.marker) {
		return 0, nil, false
	}
	length := binary.BigEndian.Uint64(data[markerBytes+8:])
	if length > uint64(len(data)-headBytes-checksumBytes) || !sealed(data[:headBytes+length+checksumBytes]) {
		return 0, nil, false
	}
	return int64(binary.BigEndian.Uint64(data[markerBytes:])), data[headBytes:][:length], true
}

func seal(data []byte) []byte { return binary.BigEndian.AppendUint32(data, crc32.ChecksumIEEE(data)) }

func sealed(data []byte) bool {
	body := len(data) - checksumBytes
	return binary.BigEndian.Uint32(data[body:]) == crc32.ChecksumIEEE(data[:body])
}

// Add buffers a record for the next Sync. Heights must not decrease, and a new height discards the records
// of the previous one.
func (l *Log) Add(height int64, record machine.Record) {
	if height != l.height {
		l.height, l.end, l.frame = height, int64(preambleBytes), l.frame[:0]
	}
	if len(l.frame) == 0 {
		l.frame = append(l.frame, make([]byte, headBytes)...)
	}
	l.frame = appendRecord(l.frame, record)
}

// Sync makes the records durable.
func (l *Log) Sync() error {
	if len(l.frame) == 0 {
		return nil
	}
	copy(l.frame, l.marker)
	binary.BigEndian.PutUint64(l.frame[markerBytes:], uint64(l.height))
	binary.BigEndian.PutUint64(l.frame[markerBytes+8:], uint64(len(l.frame)-headBytes))
	l.frame = seal(l.frame)
	if err := l.write(l.frame); err != nil {
		return fmt.Errorf("write the consensus log: %w; check the disk and its free space, then start again", err)
	}
	if l.frame = l.frame[:0]; cap(l.frame) > keepBytes {
		l.frame = nil
	}
	return nil
}

func (l *Log) write(frame []byte) error {
	if l.end == int64(preambleBytes) && l.size > keepBytes {
		if err := l.file.Truncate(l.end); err != nil {
			return err
		}
		l.size = l.end
	}
	if _, err := l.file.WriteAt(frame, l.end); err != nil {
		return err
	}
	l.end += int64(len(frame))
	l.size = max(l.size, l.end)
	return l.file.Sync()
}

// Close drops the records that were not synced.
func (l *Log) Close() error { return l.file.Close() }
