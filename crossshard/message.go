package crossshard

import (
	"bytes"
	"encoding/binary"
	"fmt"
)

// No UTF-8 text holds the byte 0xFF and no Protocol Buffers message begins with it.
const prefix = "\xffSHM"

// The byte after the prefix. A change of layout takes a new kind.
const (
	kindMessage  = 1
	kindReleased = 2
)

// HeaderBytes is how much longer a message's transaction is than its payload.
const HeaderBytes = len(prefix) + 1 + 4 + 4 + 4 + 8 + 1 + 32

// Reserved reports whether tx begins with the bytes FF 53 48 4D, which mark the transactions that
// the node itself adds to a block.
func Reserved(tx []byte) bool {
	return bytes.HasPrefix(tx, []byte(prefix))
}

// body returns what follows the prefix and the kind, or nil if tx is of another kind.
func body(tx []byte, kind byte) []byte {
	if !Reserved(tx) || len(tx) == len(prefix) || tx[len(prefix)] != kind {
		return nil
	}
	return tx[len(prefix)+1:]
}

// Bounce says why a message came back to its sender. It is zero for one that did not.
type Bounce uint8

// The reasons for a bounce. Later versions may add more, so test for Bounce != 0.
const (
	Refused     Bounce = 1 // the destination's application gave it a non-zero code
	NoSuchShard Bounce = 2 // the network has no such shard
	TooLarge    Bounce = 3 // the payload is over the limit, and comes back cut to it
	Backlog     Bounce = 4 // the destination has too many unread messages
	Malformed   Bounce = 5 // the event's attributes could not be read
)

// String names the reason in a few words.
func (b Bounce) String() string {
	switch b {
	case 0:
		return "not bounced"
	case Refused:
		return "refused"
	case NoSuchShard:
		return "no such shard"
	case TooLarge:
		return "too large"
	case Backlog:
		return "backlog"
	case Malformed:
		return "malformed"
	}
	return fmt.Sprintf("bounce %d", uint8(b))
}

// Message is what one shard sent to another.
type Message struct {
	// Source is the shard whose channel carried the message. For a bounce that is the shard that
	// refused it, or the sender's own if it never left.
	Source uint32
	// Sequence is the message's place in the channel from Source to Destination.
	Sequence uint64
	// Origin is the hash of the sending transaction, or zero if the block sent the message.
	Origin [32]byte
	// Bounce is not zero if this is the shard's own message, come back.
	Bounce Bounce
	// Destination is the shard whose block carries the transaction. It makes the transaction's
	// hash unique in the whole network.
	Destination uint32
	// Target is, for a bounce, the shard that the original was addressed to.
	Target  uint32
	Payload []byte
}

// Tx returns the transaction that delivers m. Integers are big-endian.
//
//	offset  bytes  field
//	0       4      FF 53 48 4D
//	4       1      01
//	5       4      Source
//	9       4      Destination
//	13      8      Sequence
//	21      32     Origin
//	53      1      Bounce
//	54      4      Target
//	58      rest   Payload
func (m Message) Tx() []byte {
	tx := make([]byte, 0, HeaderBytes+len(m.Payload))
	tx = append(append(tx, prefix...), kindMessage)
	tx = binary.BigEndian.AppendUint32(tx, m.Source)
	tx = binary.BigEndian.AppendUint32(tx, m.Destination)
	tx = binary.BigEndian.AppendUint64(tx, m.Sequence)
	tx = append(tx, m.Origin[:]...)
	tx = append(tx, byte(m.Bounce))
	tx = binary.BigEndian.AppendUint32(tx, m.Target)
	return append(tx, m.Payload...)
}

// Parse returns the message that tx delivers, or false if tx is anything else. The payload shares
// its memory with tx, and is nil if empty.
func Parse(tx []byte) (Message, bool) {
	b := body(tx, kindMessage)
	if b == nil || len(tx) < HeaderBytes {
		return Message{}, false
	}
	m := Message{
		Source:      binary.BigEndian.Uint32(b),
		Destination: binary.BigEndian.Uint32(b[4:]),
		Sequence:    binary.BigEndian.Uint64(b[8:]),
		Origin:      [32]byte(b[16:]),
		Bounce:      Bounce(b[48]),
		Target:      binary.BigEndian.Uint32(b[49:]),
	}
	if len(tx) > HeaderBytes {
		m.Payload = tx[HeaderBytes:]
	}
	return m, true
}
