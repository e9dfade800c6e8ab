// Package rpcresult holds the results that Shardmint adds to CometBFT's RPC. They read and write
// alike with encoding/json and with CometBFT's JSON package.
package rpcresult

import (
	"time"

	cmtbytes "github.com/cometbft/cometbft/libs/bytes"
)

// Field is the name under which a result in CometBFT's shape carries what Shardmint adds.
const Field = "shardmint"

// Shards is the result of /shards.
type Shards struct {
	Shards []Shard `json:"shards"`
}

// Shard is a shard's status on the node that answers.
type Shard struct {
	Shard uint32 `json:"shard"`
	// Height, Hash and Time are those of the latest block, as in status.
	Height int64             `json:"height,string"`
	Hash   cmtbytes.HexBytes `json:"hash"`
	// Held is whether the node keeps the shard's state.
	Held    bool      `json:"held"`
	Time    time.Time `json:"time"`
	ChainID string    `json:"chain_id"`
	// HeaderHeight is that of the newest header. A held shard may not have executed it yet.
	HeaderHeight int64 `json:"header_height,string"`
	// EarliestHeight is the lowest with a block if the shard is held, and with a header if not.
	EarliestHeight int64 `json:"earliest_height,string"`
	// CatchingUp is whether the node is behind, or has a Problem.
	CatchingUp bool `json:"catching_up"`
	// Members is the size of the next height's committee, and Seated whether this node is in it.
	Members uint32 `json:"members"`
	Seated  bool   `json:"seated"`
	// Holders counts the connected peers that hold the shard.
	Holders uint32 `json:"holders"`
	// Problem says why the shard is paused, halted, joining or forked.
	Problem string `json:"problem,omitempty"`
	// WaitingFor names the genesis time, until that has come or the shard has a block.
	WaitingFor string `json:"waiting_for,omitempty"`
}

// Node is what status adds.
type Node struct {
	Version      string            `json:"version"`
	Role         string            `json:"role"`
	PeerID       string            `json:"peer_id"`
	Addresses    []string          `json:"addresses"`
	ChainID      string            `json:"chain_id"`
	GenesisHash  cmtbytes.HexBytes `json:"genesis_hash"`
	Shards       uint32            `json:"shards"`
	VerifiedOnly bool              `json:"verified_only"`
	Shard        Shard             `json:"shard"`
}

// Peer is what net_info adds to each peer.
type Peer struct {
	PeerID     string   `json:"peer_id"`
	Shards     []uint32 `json:"shards"`
	Persistent bool     `json:"persistent"`
	Seed       bool     `json:"seed"`
}

// Header is what results with a header or a block add: the fields that CometBFT's header lacks.
type Header struct {
	Hash         cmtbytes.HexBytes `json:"hash"`
	Shard        uint32            `json:"shard"`
	Round        uint32            `json:"round"`
	Seed         cmtbytes.HexBytes `json:"seed"`
	Credential   []byte            `json:"credential"`
	AnchorHeight int64             `json:"anchor_height,string"`
	AnchorHash   cmtbytes.HexBytes `json:"anchor_hash"`
	Intake       cmtbytes.HexBytes `json:"intake_hash"`
	LedgerState  cmtbytes.HexBytes `json:"ledger_state_hash"`
	Channels     cmtbytes.HexBytes `json:"channels_hash"`
	// Mail lists the shards for which the channels hold something new.
	Mail        []uint32          `json:"mail"`
	Registry    cmtbytes.HexBytes `json:"registry_hash,omitempty"`
	Plan        cmtbytes.HexBytes `json:"plan_hash,omitempty"`
	Checkpoints cmtbytes.HexBytes `json:"checkpoints_hash,omitempty"`
	// Certificate is missing for the moment in which a block is executed and its header not stored.
	Certificate *Certificate `json:"certificate,omitempty"`
	// Delivered comes only with a block, and lists the cross-shard messages that it carries.
	Delivered []Delivery `json:"delivered,omitempty"`
}

// Certificate says who decided a block.
type Certificate struct {
	// Round decided the block, which may have been proposed in an earlier one.
	Round uint32 `json:"round"`
	// Members is the committee's size. Signers holds indexes into it, in the order of validators.
	Members uint32   `json:"members"`
	Signers []uint32 `json:"signers"`
}

// Delivery is a reserved transaction that brings a cross-shard message.
type Delivery struct {
	// Index is the transaction's place in its block.
	Index    uint32            `json:"index"`
	TxHash   cmtbytes.HexBytes `json:"tx_hash"`
	Source   uint32            `json:"source"`
	Sequence uint64            `json:"sequence,string"`
	// Origin is the hash of the sending transaction. It is empty if a block sent the message.
	Origin cmtbytes.HexBytes `json:"origin"`
	// Bounce says why the shard's own message has come back.
	Bounce string `json:"bounce,omitempty"`
}

// The states of a cross-shard message.
const (
	// Pending is a message that its destination has not read yet.
	Pending = "pending"
	// Delivered is one that the destination's application took.
	Delivered = "delivered"
	// Bounced is one that is back at its sender, or on its way there.
	Bounced = "bounced"
	// Unknown is one about which no holder of the destination could answer.
	Unknown = "unknown"
)

// Messages is the result of /message. It lists none for a transaction that sent none.
type Messages struct {
	Hash cmtbytes.HexBytes `json:"hash"`
	// Shard and Height say where the transaction was committed.
	Shard    uint32    `json:"shard"`
	Height   int64     `json:"height,string"`
	Messages []Message `json:"messages"`
}

// Message is one cross-shard message and what became of it.
type Message struct {
	Source uint32 `json:"source"`
	// Height is that of the source's block with the sending transaction.
	Height      int64  `json:"height,string"`
	Destination uint32 `json:"destination"`
	// Sequence is the place in the channel. For a message that could not leave, that is the
	// source's channel to itself.
	Sequence uint64 `json:"sequence,string"`
	Status   string `json:"status"`
	// Arrival is where the destination read the message, also if it refused it.
	Arrival *Arrival `json:"arrival,omitempty"`
	// Reason says why the message bounced. Refund is where the source read the bounce, once it has.
	Reason string   `json:"reason,omitempty"`
	Refund *Arrival `json:"refund,omitempty"`
	// Problem says why the status, or the refund, is not known.
	Problem string `json:"problem,omitempty"`
}

// Arrival is the reserved transaction that brought a message to an application, and its answer.
type Arrival struct {
	Shard  uint32            `json:"shard"`
	Height int64             `json:"height,string"`
	TxHash cmtbytes.HexBytes `json:"tx_hash"`
	Code   uint32            `json:"code"`
	Log    string            `json:"log"`
}
