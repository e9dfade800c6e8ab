package store

import (
	"encoding/binary"
	"hash/crc32"
	"math"

	"github.com/dgraph-io/badger/v3/y"
)

// The .mem and .vlog files are logs: a header, and then entries. Badger takes the first bad entry of
// one for a write that a crash has torn, and cuts off all from there on. A torn write has zeros
// in place of some of its bytes. Users choose the values, which may look like entries, so nothing
// here searches for an entry: each is found by the lengths of those before it.

const (
	// logHeaderBytes begin with the number of an encryption key, which is 0.
	logHeaderBytes = 20
	versionBytes   = 8
	// In a .mem file, the entries of a transaction have inTxn, and are followed by one with endsTxn.
	// Those that the collection of a value log has moved have neither.
	inTxn   = 1 << 6
	endsTxn = 1 << 7
	// isPointer marks an entry whose value says where in a value log the real one is.
	isPointer = 1 << 1
)

// logEntry is two bytes of flags, the lengths of the key and the value, an expiry, the key with its
// version, the value and a checksum.
type logEntry struct {
	end     int
	version uint64
	flags   byte
	value   []byte
	// sound is whether the checksum matches.
	sound bool
}

// entryAt returns the entry that begins at an offset, if its lengths are well formed.
func entryAt(data []byte, start int) (e logEntry, ok bool) {
	// Nothing here sets the second byte of flags, or an expiry.
	if start+2 > len(data) || data[start+1] != 0 {
		return e, false
	}
	var fields [3]uint64
	at := start + 2
	for i := range fields {
		var n int
		if fields[i], n = binary.Uvarint(data[at:]); n <= 0 || n > 1 && data[at+n-1] == 0 {
			return e, false
		}
		at += n
	}
	key, value, expiry := fields[0], fields[1], fields[2]
	if key <= versionBytes || key > math.MaxUint16 || value > MaxValueBytes || expiry != 0 {
		return e, false
	}
	sum := at + int(key+value)
	if sum+crc32.Size > len(data) {
		return e, false
	}
	return logEntry{
		end: sum + crc32.Size, version: y.ParseTs(data[at : at+int(key)]), flags: data[start], value: data[at+int(key) : sum],
		sound: crc32.Checksum(data[start:sum], castagnoli) == binary.BigEndian.Uint32(data[sum:]),
	}, true
}

// soundPart visits the entries of a log up to the first bad one, and returns where that begins.
func soundPart(data []byte, visit func(logEntry)) int {
	end := logHeaderBytes
	for e, ok := entryAt(data, end); ok && e.sound; e, ok = entryAt(data, end) {
		visit(e)
		end = e.end
	}
	return end
}

// laterTxn reports whether another write follows the transaction of the bad entry at an offset. A zero
// can turn a value's length into no other well-formed one than 0, so any other can be followed.
func laterTxn(data []byte, bad int) bool {
	ended := false
	for e, ok := entryAt(data, bad); ok && (e.sound || len(e.value) > 0); e, ok = entryAt(data, e.end) {
		if ended {
			return true
		}
		ended = e.flags&endsTxn != 0
	}
	return false
}

func checkLogHeader(name string, data []byte) error {
	if len(data) < logHeaderBytes || binary.BigEndian.Uint64(data) != 0 {
		return flawf(name, "its header is cut short or overwritten")
	}
	return nil
}

// checkMemLog returns the newest version that Badger will recover from a .mem file, which it made
// with the size fullBytes. Each transaction is synced before the next begins, so only the last can be torn.
// The file's pointers are added to pointed.
func checkMemLog(f mapped, fullBytes int64, pointed valueEnds) (newest uint64, err error) {
	if err := checkLogHeader(f.name, f.data); err != nil {
		return 0, err
	}
	committed, pending := logHeaderBytes, uint64(0)
	end := soundPart(f.data, func(e logEntry) {
		pointed.add(e.flags, e.value)
		if pending = max(pending, e.version); e.flags&inTxn == 0 {
			committed, newest = e.end, pending
		}
	})
	written := f.written()
	if int64(len(f.data)) < fullBytes && written > committed {
		return 0, flawf(f.name, "it is cut short, or at byte %d %w", end, ErrChecksum)
	}
	// Badger keeps a write within 15% of a memtable, not counting some bytes of each entry, and the
	// file is twice a memtable.
	longestWrite := max(len(f.data), int(fullBytes)) / 10
	if written-end > longestWrite || laterTxn(f.data, end) {
		return 0, flawf(f.name, "at byte %d %w", end, ErrChecksum)
	}
	return newest, nil
}

// checkValueLog verifies all of a value log that is no longer written.
func checkValueLog(f mapped) error {
	if end := soundPart(f.data, func(logEntry) {}); end < f.written() {
		return flawf(f.name, "at byte %d %w", end, ErrChecksum)
	}
	return nil
}
