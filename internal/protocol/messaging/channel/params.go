// Package channel holds the rules of cross-shard messages, with no goroutine, clock, disk or
// network inside. Package relayer does the I/O.
//
// Each ordered pair of shards is a channel: an append-only Merkle tree whose leaves are the very
// transactions that deliver its messages. A shard's [State] holds the right edge of every tree that
// it writes or reads, and its headers commit to a claim for each peer shard: the number of messages
// sent, their root, and the number read. A message goes through [State.Apply] on the source,
// [State.MessageBatch] on any node that holds the source, an [Inbox] on each member of the
// destination, and there [State.Gather], [State.Verify] and [State.Apply].
package channel

import (
	"fmt"

	"github.com/shardmint/shardmint/crossshard"
)

// maxPayloadLimit keeps a stored segment, a batch and a snapshot's chunk within a few megabytes.
const maxPayloadLimit = 4 << 20

// Params are fixed by genesis. The limits are the same on every shard.
type Params struct {
	Shard, Shards   uint32
	MaxPayloadBytes int64
	// MaxBacklogMessages and MaxBacklogBytes bound what one channel holds unacknowledged. The
	// bytes are those of payloads.
	MaxBacklogMessages, MaxBacklogBytes int64
}

// Validate returns an error for parameters under which some permitted message could never be sent.
func (p Params) Validate() error {
	switch {
	case p.Shard >= p.Shards:
		return fmt.Errorf("there is no shard %d among %d", p.Shard, p.Shards)
	case p.MaxPayloadBytes < 1 || p.MaxPayloadBytes > maxPayloadLimit:
		return fmt.Errorf("the limit on a cross-shard payload is %d bytes; it must be from 1 to %d", p.MaxPayloadBytes, maxPayloadLimit)
	case p.MaxBacklogMessages < 1:
		return fmt.Errorf("the limit on a channel's backlog is %d messages; it must be at least 1", p.MaxBacklogMessages)
	case p.MaxBacklogBytes < p.MaxPayloadBytes:
		return fmt.Errorf("the limit on a channel's backlog is %d bytes; it must hold one largest payload, %d bytes",
			p.MaxBacklogBytes, p.MaxPayloadBytes)
	}
	return nil
}

// MinShareBytes is the least room in which [State.Gather] can deliver any message.
func (p Params) MinShareBytes() int64 {
	const framing = 1 + 5 // of a transaction in a block
	return 1 + proofBytes(maxMessages, pathLimit(p.Shards)) + framing + int64(crossshard.HeaderBytes) + p.MaxPayloadBytes
}

// MinBlockBytes is the least room for a block's transactions and proofs: half of it fits one
// largest message, and the other half is left to local transactions. One shard needs it too,
// because whatever its application sends comes back through the channel to itself.
func (p Params) MinBlockBytes() int64 { return 2 * p.MinShareBytes() }
