package headerstore

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/shardmint/shardmint/internal/base/list"
	"github.com/shardmint/shardmint/internal/base/store"
	"github.com/shardmint/shardmint/wire"
)

// format is the version of the layout below.
const format = 1

// A key is one of these bytes, the shard, and then a height where it has one.
const (
	// genesisKind, alone, holds the hash of the chain's genesis.
	genesisKind = 'g'
	// markerKind holds a shard's marker. It is written last, and commits the other records.
	markerKind = 's'
	// looseKind holds a loose header, one that is not yet in a volume, keyed by its distance from the last
	// that is.
	looseKind = 'l'
	// batchKind says where headers are in their volume, under the height of the first.
	batchKind = 'b'
	// committeeKind holds a committee, under the first stored height at which it votes.
	committeeKind = 'm'
	// pageKind holds fingerprints of hashes, under their first byte and their volume.
	pageKind = 'p'
	// forkKind holds the two headers of a fork.
	forkKind = 'f'
	// rootKind holds the trusted header of shard 0 from which a light node follows the shard.
	rootKind = 'r'
)

func shardKey(kind byte, shard uint32) []byte {
	return binary.BigEndian.AppendUint16([]byte{kind}, uint16(shard))
}

func heightKey(kind byte, shard uint32, height int64) []byte {
	return appendHeight(shardKey(kind, shard), height)
}

func appendHeight(prefix []byte, height int64) []byte {
	return binary.BigEndian.AppendUint64(slices.Clip(prefix), uint64(height))
}

func heightIn(key []byte) int64 { return int64(binary.BigEndian.Uint64(key[len(key)-8:])) }

// extent says which of a shard's records are committed.
type extent struct {
	// Earliest is the lowest height that has not been pruned or skipped. None above it is missing.
	Earliest int64
	// Archived is the last height that is in a volume, and Offset is where that volume ends.
	Archived, Offset int64
	// The volumes below Paged have pages, and those below Swept have been deleted.
	Paged, Swept int64
}

// marker is a shard's extent and the certificate of its tip.
type marker struct {
	extent
	tip *wire.Certificate
}

func (m marker) encode() ([]byte, error) {
	record, err := binary.Append(nil, binary.BigEndian, m.extent)
	return append(record, wire.Encode(m.tip)...), err
}

func putMarker(w *store.Batch, m marker) error {
	record, err := m.encode()
	if err != nil {
		return err
	}
	return w.Set(shardKey(markerKind, m.tip.Shard), record)
}

func decodeMarker(data []byte) (m marker, err error) {
	n, err := binary.Decode(data, binary.BigEndian, &m.extent)
	if err == nil {
		m.tip, err = wire.DecodeAs[*wire.Certificate](data[n:])
	}
	if err == nil && (m.Archived < 0 || m.Archived > m.tip.Height || m.tip.Height-m.Archived >= batchHeaders) {
		err = errors.New("the marker's heights are impossible")
	}
	return m, err
}

// Fork is two certified headers for one height: the one that was stored, and the other.
type Fork [2]*wire.CertifiedHeader

func (f *Fork) encode() []byte {
	return list.Encode(f[:], func(h *wire.CertifiedHeader) []byte { return wire.Encode(h) })
}

func decodeFork(data []byte) (*Fork, error) {
	headers, err := list.Decode(data, len(Fork{}), wire.DecodeAs[*wire.CertifiedHeader])
	if err != nil {
		return nil, err
	}
	if len(headers) != len(Fork{}) {
		return nil, errors.New("the proof of a fork lacks a header")
	}
	return (*Fork)(headers), nil
}
