package ledger

import (
	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/ledger/internal/mempool"
	"github.com/shardmint/shardmint/ledger/internal/state"
	"github.com/shardmint/shardmint/wire"
)

const (
	// leastCeiling is how far an application can always raise block.max_bytes. Gossip must have
	// one limit on all nodes whatever height they are at, so the ceiling comes from genesis.
	leastCeiling = 32 << 20
	// headerAllowance is what a block's header and framing count for.
	headerAllowance = 2 << 10
	// evidenceBytes is what one piece of evidence counts for.
	evidenceBytes = 640
	// membershipSlack is how far a block with no transaction may be over the limit. The largest
	// committee and plan fit it, so that no parameter can stop seats from changing hands.
	membershipSlack = 256 << 10
)

func ceiling(g *config.Genesis) int64 {
	if g.ConsensusParams.Block.MaxBytes < 0 {
		return wire.MaxBlockBytes - membershipSlack
	}
	return min(max(leastCeiling, g.ConsensusParams.Block.MaxBytes), wire.MaxBlockBytes-membershipSlack)
}

// MaxBlockBytes bounds the encoding of any block of the shard, at any height.
func (l *Ledger) MaxBlockBytes() int { return int(l.ceiling + membershipSlack) }

// blockLimit is the size of the largest block that may follow s.
func (l *Ledger) blockLimit(s state.State) int64 {
	if s.Params.Block.MaxBytes < 0 {
		return l.ceiling
	}
	return min(s.Params.Block.MaxBytes, l.ceiling)
}

// room returns the bytes left for transactions and proofs in a block with this evidence, intake and
// releases.
func (l *Ledger) room(s state.State, evidence int, in state.Intake, releases []wire.Tx) int64 {
	used := headerAllowance + evidence*evidenceBytes + len(in.Membership.Encode()) + len(s.Membership.Change().Encode())
	return max(0, l.blockLimit(s)-int64(used)-sizeOf(releases))
}

// maxEvidence is how many pieces of evidence a block after s may have.
func maxEvidence(s state.State) int {
	return int(min(wire.MaxBlockEvidence, s.Params.Evidence.MaxBytes/evidenceBytes))
}

// admission returns the mempool's limits for one transaction. Cross-shard messages can fill half of every
// block, so with several shards a transaction of more than half might never be included.
func (l *Ledger) admission(s state.State) mempool.Limits {
	room := l.blockLimit(s) - headerAllowance
	if l.rules.Shards > 1 {
		room /= 2
	}
	return mempool.Limits{Bytes: room, Gas: s.Params.Block.MaxGas}
}

func sizeOf(txs []wire.Tx) (size int64) {
	for _, tx := range txs {
		size += tx.Size()
	}
	return size
}
