package store

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"

	"github.com/dgraph-io/badger/v3"
	"github.com/dgraph-io/badger/v3/pb"
)

const manifestMagic = "Bdgr\x00\x00\x00\x08"

// manifest is what Badger's list of tables says, by their numbers.
type manifest struct {
	live, replaced, levelZero map[uint64]bool
	highest                   uint64
}

// readManifest passes over a last record that is cut short, as Badger does.
func readManifest(data []byte) (manifest, error) {
	const name = badger.ManifestFilename
	m := manifest{live: make(map[uint64]bool), replaced: make(map[uint64]bool), levelZero: make(map[uint64]bool)}
	rest, ok := bytes.CutPrefix(data, []byte(manifestMagic))
	if !ok {
		return m, flawf(name, "its header is cut short or overwritten")
	}
	for len(rest) >= 8 {
		at, size, sum := len(data)-len(rest), int(binary.BigEndian.Uint32(rest)), binary.BigEndian.Uint32(rest[4:])
		if size > len(data) {
			return m, flawf(name, "the record at byte %d is longer than the file", at)
		}
		if rest = rest[8:]; size > len(rest) {
			break
		}
		var changes pb.ManifestChangeSet
		if crc32.Checksum(rest[:size], castagnoli) != sum || changes.Unmarshal(rest[:size]) != nil {
			return m, flawf(name, "at byte %d %w", at, ErrChecksum)
		}
		for _, change := range changes.Changes {
			created := change.Op == pb.ManifestChange_CREATE
			if created == m.live[change.Id] {
				return m, flawf(name, "a record is missing before byte %d", at)
			}
			if delete(m.live, change.Id); created {
				m.live[change.Id] = true
			}
			if delete(m.levelZero, change.Id); created && change.Level == 0 {
				m.levelZero[change.Id] = true
			}
			m.replaced[change.Id] = !created
		}
		rest = rest[size:]
	}
	for id := range m.live {
		m.highest = max(m.highest, id)
	}
	return m, nil
}
