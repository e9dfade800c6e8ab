package crossshard

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"

	abci "github.com/cometbft/cometbft/abci/types"
)

// ReleaseEvent is the type of the event that asks to be told when a miner is seated nowhere.
const ReleaseEvent = "shard_release"

// Release returns the event by which shard 0's application asks for a [Released] transaction about
// the miner with this 20-byte address. A lagging shard may still seat a miner that has left the
// validator set, so its stake must not begin to unbond before that answer. The event's one
// attribute is "address", in hexadecimal.
func Release(address []byte) abci.Event {
	return abci.Event{Type: ReleaseEvent, Attributes: []abci.EventAttribute{
		{Key: "address", Value: fmt.Sprintf("%X", address), Index: true},
	}}
}

// ParseRelease is the inverse of [Release]. It takes either case of hexadecimal.
func ParseRelease(event abci.Event) (address [20]byte, err error) {
	text, err := attribute(event, ReleaseEvent, "address")
	if err != nil {
		return address, err
	}
	raw, err := hex.DecodeString(text)
	if err != nil || len(raw) != len(address) {
		return address, fmt.Errorf("%s: \"address\" is %.50q; it must be 40 hexadecimal digits", ReleaseEvent, text)
	}
	return [20]byte(raw), nil
}

// Released tells shard 0's application that a miner is seated nowhere.
type Released struct {
	Address [20]byte
	// Height is that of the block that carries the transaction. It makes the transaction's hash
	// unique when a miner is released more than once.
	Height int64
}

// Tx returns the transaction that delivers r.
//
//	offset  bytes  field
//	0       4      FF 53 48 4D
//	4       1      02
//	5       20     Address
//	25      8      Height, big-endian
func (r Released) Tx() []byte {
	tx := append([]byte(prefix), kindReleased)
	tx = append(tx, r.Address[:]...)
	return binary.BigEndian.AppendUint64(tx, uint64(r.Height))
}

// ParseReleased returns the release that tx delivers, or false if tx is anything else.
func ParseReleased(tx []byte) (Released, bool) {
	b := body(tx, kindReleased)
	if len(b) != 20+8 {
		return Released{}, false
	}
	return Released{Address: [20]byte(b), Height: int64(binary.BigEndian.Uint64(b[20:]))}, true
}
