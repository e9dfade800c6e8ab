package headerstore

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/store"
	"github.com/shardmint/shardmint/internal/base/vfs"
	"github.com/shardmint/shardmint/wire"
)

// A volume is a file of one shard's encoded headers, back to back, for volumeHeights heights.
const (
	volumeHeights = 1 << 14
	volumeFolder  = "volumes"
)

// volumeOf names a height's volume by the first height that it can hold.
func volumeOf(height int64) int64 { return height - height%volumeHeights }

func (s *Store) volumePath(shard uint32, volume int64) string {
	return filepath.Join(s.dir, volumeFolder, fmt.Sprintf("shard%d-%012d", shard, volume))
}

// fingerprint is the start of a header's hash. It finds candidates, which are then read.
func fingerprint(hash crypto.Hash) uint32 { return binary.BigEndian.Uint32(hash[:]) }

// batch describes consecutive headers of a volume. Its record is the offset of the first, and then
// for each header its fingerprint and the offset of its end, all of four bytes.
type batch struct {
	first  int64
	record []byte
}

func decodeBatch(first int64, record []byte) (batch, error) {
	b := batch{first, record}
	if len(record)%8 != 4 || b.len() == 0 {
		return batch{}, fmt.Errorf("the batch at height %d is malformed", first)
	}
	for i := range b.len() {
		if start, end := b.offset(i), b.offset(i+1); end <= start || end-start > wire.MaxHeaderBytes {
			return batch{}, fmt.Errorf("the batch at height %d has an impossible offset", first)
		}
	}
	return b, nil
}

func (b batch) len() int64                 { return int64(len(b.record) / 8) }
func (b batch) has(height int64) bool      { return b.first <= height && height-b.first < b.len() }
func (b batch) offset(i int64) int64       { return int64(binary.BigEndian.Uint32(b.record[8*i:])) }
func (b batch) fingerprint(i int64) uint32 { return binary.BigEndian.Uint32(b.record[8*i+4:]) }

// archive moves consecutive headers into their volumes, and notes that in the view's marker. They
// go at the marker's offset, over whatever a crash has left there.
func (s *Store) archive(w *store.Batch, v *view, headers []*wire.CertifiedHeader) error {
	for len(headers) > 0 {
		shard, first := headers[0].Shard, headers[0].Height
		volume := volumeOf(first)
		if volume != volumeOf(v.Archived) {
			v.Offset = 0
		}
		some := headers[:min(int64(len(headers)), volumeHeights-(first-volume))]
		data := make([]byte, 0, len(some)<<10)
		record := binary.BigEndian.AppendUint32(nil, uint32(v.Offset))
		for _, h := range some {
			data = append(data, h.Encode()...)
			record = binary.BigEndian.AppendUint32(record, fingerprint(h.Certificate.Block))
			record = binary.BigEndian.AppendUint32(record, uint32(v.Offset)+uint32(len(data)))
		}
		if err := s.writeAt(s.volumePath(shard, volume), v.Offset, data); err != nil {
			return err
		}
		if err := w.Set(heightKey(batchKind, shard, first), record); err != nil {
			return err
		}
		v.Archived, v.Offset = some[len(some)-1].Height, v.Offset+int64(len(data))
		headers = headers[len(some):]
	}
	return nil
}

// writeAt returns once the data is on disk, and so is the name of a new file.
func (s *Store) writeAt(path string, offset int64, data []byte) error {
	if err := store.CheckSpace(s.disk, filepath.Dir(path)); err != nil {
		return err
	}
	file, err := s.disk.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	_, err = file.WriteAt(data, offset)
	if err = errors.Join(err, file.Sync(), file.Close()); err != nil || offset > 0 {
		return err
	}
	return s.disk.SyncDir(filepath.Dir(path))
}

// archived reads a header from its volume.
func (r *reader) archived(height int64) (*wire.BlockHeader, error) {
	if !r.batch.has(height) {
		err := r.floor(batchKind, height, func(first int64, record []byte) (err error) {
			r.batch, err = decodeBatch(first, record)
			return err
		})
		if err != nil {
			return nil, err
		}
		if !r.batch.has(height) {
			return nil, fmt.Errorf("height %d is in no volume", height)
		}
	}
	if r.file == nil || r.volume != volumeOf(height) {
		r.close()
		file, err := vfs.Open(r.store.disk, r.store.volumePath(r.shard, volumeOf(height)))
		if err != nil {
			return nil, err
		}
		r.file, r.volume = file, volumeOf(height)
	}
	start, end := r.batch.offset(height-r.batch.first), r.batch.offset(height-r.batch.first+1)
	data := make([]byte, end-start)
	if _, err := r.file.ReadAt(data, start); err != nil {
		return nil, fmt.Errorf("read height %d from %s: %w", height, r.file.Name(), err)
	}
	return wire.DecodeHeader(data)
}

// batches visits the batches that begin in a range of heights.
func (r *reader) batches(from, below int64, visit func(batch)) error {
	return r.each(shardKey(batchKind, r.shard), from, below, func(first int64, record []byte) error {
		b, err := decodeBatch(first, record)
		if err == nil {
			visit(b)
		}
		return err
	})
}
