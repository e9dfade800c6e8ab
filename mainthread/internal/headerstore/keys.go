package headerstore

import (
	"encoding/binary"
	"errors"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/list"
	"github.com/shardmint/shardmint/wire"
)

// format is the version of the layout below.
const format = 1

// A key is one of these bytes, the shard, and then a height or a hash where it has one.
const (
	// genesisKind, alone, holds the hash of the chain's genesis.
	genesisKind = 'g'
	// markerKind holds a shard's marker. It is written last, and makes the rest count.
	markerKind = 's'
	// headerKind holds a header without its certificate, which is inside its child.
	headerKind = 'h'
	// certificateKind holds the certificate of a header whose child was skipped.
	certificateKind = 'c'
	// committeeKind holds a committee, under the first stored height at which it votes.
	committeeKind = 'm'
	// hashKind holds the height of the header with that hash.
	hashKind = 'x'
	// forkKind holds the two headers of a fork.
	forkKind = 'f'
)

func shardKey(kind byte, shard uint32) []byte {
	return binary.BigEndian.AppendUint16(append(make([]byte, 0, 11), kind), uint16(shard))
}

func heightKey(kind byte, shard uint32, height int64) []byte {
	return binary.BigEndian.AppendUint64(shardKey(kind, shard), uint64(height))
}

func heightIn(key []byte) int64 { return int64(binary.BigEndian.Uint64(key[len(key)-8:])) }

func hashKey(shard uint32, hash crypto.Hash) []byte {
	return append(shardKey(hashKind, shard), hash[:]...)
}

// marker is the extent of a shard's headers: the earliest height, and the certificate of the tip.
type marker struct {
	earliest int64
	tip      *wire.Certificate
}

func (m marker) encode() []byte {
	return append(binary.BigEndian.AppendUint64(nil, uint64(m.earliest)), wire.Encode(m.tip)...)
}

func decodeMarker(data []byte) (marker, error) {
	if len(data) < 8 {
		return marker{}, errors.New("the marker is cut short")
	}
	tip, err := wire.DecodeAs[*wire.Certificate](data[8:])
	return marker{int64(binary.BigEndian.Uint64(data)), tip}, err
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
