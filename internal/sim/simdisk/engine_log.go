package simdisk

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"

	"github.com/shardmint/shardmint/internal/base/store"
)

// recordHeader is a checksum, the log's length at its last sync, the lengths of the key and the
// value, and a byte that marks a deletion.
const recordHeader = 4 + 8 + 2 + 4 + 1

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// record is one write in the engine's log.
type record struct {
	key, value []byte
	deleted    bool
}

func (r *record) Key() []byte                { return r.key }
func (r *record) ValueCopy() ([]byte, error) { return bytes.Clone(r.value), nil }

func (r *record) size() int { return recordHeader + len(r.key) + len(r.value) }

// appendTo encodes the record. Its key and value lie in data from then on, and not in the caller's memory.
func (r *record) appendTo(data []byte, synced int64) []byte {
	start := len(data)
	data = binary.BigEndian.AppendUint64(append(data, 0, 0, 0, 0), uint64(synced))
	data = binary.BigEndian.AppendUint16(data, uint16(len(r.key)))
	data = append(binary.BigEndian.AppendUint32(data, uint32(len(r.value))), 0)
	if r.deleted {
		data[len(data)-1] = 1
	}
	data = append(append(data, r.key...), r.value...)
	binary.BigEndian.PutUint32(data[start:], crc32.Checksum(data[start+4:], castagnoli))
	body := data[start+recordHeader:]
	r.key, r.value = body[:len(r.key)], body[len(r.key):]
	return data
}

// recordAt returns the record at an offset, or nil if no sound one begins there.
func recordAt(log []byte, at int) (_ *record, synced int) {
	data := log[at:]
	if len(data) < recordHeader || binary.BigEndian.Uint64(data[4:]) > uint64(at) {
		return nil, 0
	}
	keyEnd := recordHeader + int(binary.BigEndian.Uint16(data[12:]))
	end := keyEnd + int(binary.BigEndian.Uint32(data[14:]))
	if keyEnd == recordHeader || end > len(data) || crc32.Checksum(data[4:end], castagnoli) != binary.BigEndian.Uint32(data) {
		return nil, 0
	}
	return &record{data[recordHeader:keyEnd], data[keyEnd:end], data[18] == 1}, int(binary.BigEndian.Uint64(data[4:]))
}

// replay applies the records up to the first bad one, and returns where that begins. It was torn by
// a crash, unless a later record says that it had been synced.
func replay(log []byte, apply func(*record)) (int64, error) {
	end := 0
	for r, _ := recordAt(log, end); r != nil; r, _ = recordAt(log, end) {
		apply(r)
		end += r.size()
	}
	for at := end; at < len(log); at++ {
		if _, synced := recordAt(log, at); synced > end {
			return 0, fmt.Errorf("%s: at byte %d %w", engineFile, end, store.ErrChecksum)
		}
	}
	return int64(end), nil
}
