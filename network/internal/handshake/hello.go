package handshake

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/shardmint/shardmint/network/internal/printable"
)

const (
	maxFrameBytes   = 1024
	maxMonikerBytes = 64
	maxReasonBytes  = 256
	fixedHelloBytes = 2 + 2 + 32 + 8 + 1 + 1
	flagSeed        = 1
)

// Hello is what a node says of itself when a connection opens.
//
// On the wire, big-endian: Oldest (2 bytes), Newest (2), Genesis (32), Boot (8),
// flags (1), the moniker's length (1), the moniker. Later versions may append
// fields and set further flags; both are ignored.
type Hello struct {
	// Oldest and Newest bound the protocol versions that the node speaks.
	Oldest, Newest uint16
	Genesis        [32]byte
	// Boot is drawn at every start. It tells a restarted peer from one that
	// merely opened a second connection.
	Boot    uint64
	Seed    bool
	Moniker string
}

func (h Hello) encode() []byte {
	b := binary.BigEndian.AppendUint16(nil, h.Oldest)
	b = binary.BigEndian.AppendUint16(b, h.Newest)
	b = append(b, h.Genesis[:]...)
	b = binary.BigEndian.AppendUint64(b, h.Boot)
	var flags byte
	if h.Seed {
		flags |= flagSeed
	}
	moniker := printable.Clip(h.Moniker, maxMonikerBytes)
	return append(append(b, flags, byte(len(moniker))), moniker...)
}

func decodeHello(b []byte) (Hello, error) {
	if len(b) < fixedHelloBytes || len(b) < fixedHelloBytes+int(b[fixedHelloBytes-1]) {
		return Hello{}, errors.New("the peer's hello is cut short")
	}
	return Hello{
		Oldest:  binary.BigEndian.Uint16(b),
		Newest:  binary.BigEndian.Uint16(b[2:]),
		Genesis: [32]byte(b[4:]),
		Boot:    binary.BigEndian.Uint64(b[36:]),
		Seed:    b[44]&flagSeed != 0,
		Moniker: printable.Clip(string(b[fixedHelloBytes:][:b[45]]), maxMonikerBytes),
	}, nil
}

// mismatch says why two nodes cannot talk. Both reach the same answer.
func (h Hello) mismatch(theirs Hello) error {
	switch {
	case theirs.Newest < h.Oldest || theirs.Oldest > h.Newest:
		return fmt.Errorf("it speaks protocol versions %d to %d and this node %d to %d; upgrade the older of the two",
			theirs.Oldest, theirs.Newest, h.Oldest, h.Newest)
	case theirs.Genesis != h.Genesis:
		return fmt.Errorf("it is on another chain: its genesis hash is %X and this node's is %X; compare the two genesis.json files",
			theirs.Genesis, h.Genesis)
	}
	return nil
}

// swap sends one frame and reads the peer's. A frame fits any socket buffer,
// so both ends can write first.
func swap(conn io.ReadWriter, ours []byte) ([]byte, error) {
	if _, err := conn.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(ours))), ours...)); err != nil {
		return nil, err
	}
	var prefix [2]byte
	if _, err := io.ReadFull(conn, prefix[:]); err != nil {
		return nil, err
	}
	size := binary.BigEndian.Uint16(prefix[:])
	if size > maxFrameBytes {
		return nil, fmt.Errorf("the peer sent a handshake frame of %d bytes; the limit is %d", size, maxFrameBytes)
	}
	theirs := make([]byte, size)
	_, err := io.ReadFull(conn, theirs)
	return theirs, err
}
