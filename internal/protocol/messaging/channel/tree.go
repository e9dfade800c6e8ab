package channel

import (
	"math/bits"
	"slices"

	"github.com/transparency-dev/merkle/compact"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/merkle"
	"github.com/shardmint/shardmint/wire"
)

const (
	hashBytes = len(crypto.Hash{})
	// maxMessages bounds every sequence number that is decoded, below where compact's arithmetic ends.
	maxMessages = 1 << 62
)

// ranges never changes. It is shared because compact joins only the ranges of one factory.
var ranges = &compact.RangeFactory{Hash: nodeHash}

// leafHash and nodeHash are RFC 6962's, so a channel's root is wire.TxRoot of its messages.
func leafHash(leaf crypto.Hash) []byte {
	sum := merkle.LeafHash(leaf[:])
	return sum[:]
}

func nodeHash(left, right []byte) []byte {
	sum := merkle.NodeHash(crypto.Hash(left), crypto.Hash(right))
	return sum[:]
}

// span stands for the messages from begin up to end by the fewest subtrees that cover them. It is
// an immutable compact range.
type span struct {
	begin, end uint64
	hashes     [][]byte
}

func emptySpan(at uint64) span { return span{begin: at, end: at} }

func (s span) open() *compact.Range {
	r, err := ranges.NewRange(s.begin, s.end, slices.Clone(s.hashes))
	sound(err)
	return r
}

// extend returns the span that also covers the next messages.
func (s span) extend(txs []wire.Tx) span {
	r := s.open()
	for i := range txs {
		sound(r.Append(leafHash(txs[i].Hash), nil))
	}
	return span{r.Begin(), r.End(), r.Hashes()}
}

// join returns the span that also covers next, which begins where s ends.
func (s span) join(next span) span {
	r := s.open()
	sound(r.AppendRange(next.open(), nil))
	return span{r.Begin(), r.End(), r.Hashes()}
}

// root returns the root of a span that begins at 0, or zero if it is empty.
func (s span) root() crypto.Hash {
	if s.end == 0 {
		return crypto.Hash{}
	}
	root, err := s.open().GetRootHash(nil)
	sound(err)
	return crypto.Hash(root)
}

// sound takes compact's errors. They report ranges that do not meet or lack hashes, which no input
// can cause: a decoded span has the hashes that its bounds call for, and callers compare bounds first.
func sound(err error) {
	if err != nil {
		panic(err)
	}
}

// spanLimit is the most hashes that a span of up to n messages has.
func spanLimit(n uint64) int { return 2 * bits.Len64(n) }

// pathLimit is the most hashes in an audit path among so many leaves.
func pathLimit(leaves uint32) int { return bits.Len32(leaves - 1) }

func rootOf(leaves []crypto.Hash) crypto.Hash {
	return crypto.MerkleRoot(len(leaves), func(buf []byte, i int) []byte { return append(buf, leaves[i][:]...) })
}

// auditPath returns the inclusion proof of one leaf, from the bottom up.
func auditPath(leaves []crypto.Hash, index int) [][]byte {
	return merkle.Build(len(leaves), func(i int) []byte { return leaves[i][:] }).Path(index)
}
