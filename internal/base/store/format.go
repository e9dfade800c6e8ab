package store

import (
	"encoding/binary"
	"errors"
	"fmt"
)

const formatKey = "\x00format"

// checkFormat stamps a new database with its format, and refuses one of another format before
// anything is written to it.
func (db *DB) checkFormat(want uint32) error {
	stamp, err := db.Get([]byte(formatKey))
	if errors.Is(err, ErrNotFound) {
		return db.Set([]byte(formatKey), binary.BigEndian.AppendUint32(nil, want))
	}
	if err != nil {
		return err
	}
	if len(stamp) != 4 {
		return db.Damaged(errors.New("its format version is malformed"))
	}
	return CheckFormat(db.dir, binary.BigEndian.Uint32(stamp), want)
}

// CheckFormat returns an error unless the data at path has the format that this version reads.
func CheckFormat(path string, have, want uint32) error {
	switch {
	case have > want:
		return fmt.Errorf("%s has format %d, written by a newer Shardmint; this one reads format %d, so upgrade it", path, have, want)
	case have < want:
		return fmt.Errorf("%s has format %d, which no version wrote; this one reads format %d", path, have, want)
	}
	return nil
}
