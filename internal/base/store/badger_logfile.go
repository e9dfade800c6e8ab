package store

import (
	"encoding/binary"
	"hash/crc32"
	"iter"
	"math"

	"github.com/dgraph-io/badger/v3/y"
)

// The .mem and .vlog files are logs: a header, and then entries. Badger takes the first bad entry of
// one for a write that a crash has torn, and cuts off all from there on. What follows the entry
// shows whether it is that, or damage.

const (
	// logHeaderBytes begin with the number of an encryption key, which is 0.
	logHeaderBytes = 20
	versionBytes   = 8
	// In a .mem file, the entries of a transaction have inTxn, and are followed by one with endsTxn.
	// Those that the collection of a value log has moved have neither.
	inTxn   = 1 << 6
	endsTxn = 1 << 7
)

// logEntry is two bytes of flags, the lengths of the key and the value, an expiry, the key with its
// version, the value and a checksum.
type logEntry struct {
	end     int
	version uint64
	flags   byte
}

// entryAt returns the entry that begins at an offset, if a sound one does.
func entryAt(data []byte, start int) (e logEntry, ok bool) {
	// Nothing here sets the second byte of flags, or an expiry.
	if start+2 > len(data) || data[start+1] != 0 {
		return e, false
	}
	var fields [3]uint64
	at := start + 2
	for i := range fields {
		var n int
		if fields[i], n = binary.Uvarint(data[at:]); n <= 0 {
			return e, false
		}
		at += n
	}
	key, value, expiry := fields[0], fields[1], fields[2]
	if key <= versionBytes || key > math.MaxUint16 || value > MaxValueBytes || expiry != 0 {
		return e, false
	}
	sum := at + int(key+value)
	if sum+crc32.Size > len(data) || crc32.Checksum(data[start:sum], castagnoli) != binary.BigEndian.Uint32(data[sum:]) {
		return e, false
	}
	return logEntry{sum + crc32.Size, y.ParseTs(data[at : at+int(key)]), data[start]}, true
}

// soundPart visits the entries of a log up to the first bad one, and returns where that begins.
func soundPart(data []byte, visit func(logEntry)) int {
	end := logHeaderBytes
	for e, ok := entryAt(data, end); ok; e, ok = entryAt(data, end) {
		visit(e)
		end = e.end
	}
	return end
}

// entriesPast finds the sound entries that begin in a range, whatever lies between them.
func entriesPast(data []byte, from, below int) iter.Seq[logEntry] {
	return func(yield func(logEntry) bool) {
		for at := from; at < below; at++ {
			if e, ok := entryAt(data, at); ok {
				if !yield(e) {
					return
				}
				at = e.end - 1
			}
		}
	}
}

func checkLogHeader(name string, data []byte) error {
	if len(data) < logHeaderBytes || binary.BigEndian.Uint64(data) != 0 {
		return flawf(name, "its header is cut short or overwritten")
	}
	return nil
}

// checkMemLog returns the newest version that Badger will recover from a .mem file, which it made
// with the size fullBytes. Each transaction is synced before the next begins, so only the last can be torn.
func checkMemLog(f mapped, fullBytes int64) (newest uint64, err error) {
	if err := checkLogHeader(f.name, f.data); err != nil {
		return 0, err
	}
	committed, pending := logHeaderBytes, uint64(0)
	end := soundPart(f.data, func(e logEntry) {
		if pending = max(pending, e.version); e.flags&inTxn == 0 {
			committed, newest = e.end, pending
		}
	})
	written := f.written()
	if int64(len(f.data)) < fullBytes && written > committed {
		return 0, flawf(f.name, "it is cut short, or at byte %d %w", end, ErrChecksum)
	}
	ended := false
	for e := range entriesPast(f.data, end, written) {
		if ended {
			return 0, flawf(f.name, "at byte %d %w", end, ErrChecksum)
		}
		ended = e.flags&endsTxn != 0
	}
	return newest, nil
}

// valueLogEnd returns where the value log that was being written at a crash ends. Values are synced
// before their keys are written, so none past a torn one has a version that the database has reached.
func valueLogEnd(f mapped, reached uint64) (int, error) {
	end := soundPart(f.data, func(logEntry) {})
	for e := range entriesPast(f.data, end, f.written()) {
		if e.version <= reached {
			return 0, flawf(f.name, "at byte %d %w", end, ErrChecksum)
		}
	}
	return end, nil
}

// checkValueLog verifies all of a value log that is no longer written.
func checkValueLog(f mapped) error {
	if end := soundPart(f.data, func(logEntry) {}); end < f.written() {
		return flawf(f.name, "at byte %d %w", end, ErrChecksum)
	}
	return nil
}
