// Package receipt says what became of a cross-shard message at its destination. The ledger writes
// receipts and the RPC server reads them.
package receipt

import (
	"github.com/shardmint/shardmint/crossshard"
	"github.com/shardmint/shardmint/crypto"
)

// Receipt records that a shard has read a message.
type Receipt struct {
	// Height is that of the block which carried the message. It is 0, and so is all else, if the
	// message was read before this node's history begins.
	Height int64
	// Tx is the hash of the reserved transaction, and Code and Log are the application's answer.
	Tx   crypto.Hash
	Code uint32
	Log  string
	// Bounce is the message that went back to the sender, if the application refused this one.
	Bounce *crossshard.Message
}
