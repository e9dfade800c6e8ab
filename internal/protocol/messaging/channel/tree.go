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
	// maxMessages bounds every sequence number that is decoded, so that compact's arithmetic cannot overflow.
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

// compactRange is the roots of the fewest subtrees that cover the messages from begin up to end. It
// is immutable. One that begins at 0 is called an edge: it is the right edge of the tree.
type compactRange struct {
	begin, end uint64
	hashes     [][]byte
}

func emptyRange(at uint64) compactRange { return compactRange{begin: at, end: at} }

func (s compactRange) open() *compact.Range {
	r, err := ranges.NewRange(s.begin, s.end, slices.Clone(s.hashes))
	must(err)
	return r
}

// extend returns the range that also covers the next messages.
func (s compactRange) extend(txs []wire.Tx) compactRange {
	r := s.open()
	for i := range txs {
		must(r.Append(leafHash(txs[i].Hash), nil))
	}
	return compactRange{r.Begin(), r.End(), r.Hashes()}
}

// join returns the range that also covers next, which begins where s ends.
func (s compactRange) join(next compactRange) compactRange {
	r := s.open()
	must(r.AppendRange(next.open(), nil))
	return compactRange{r.Begin(), r.End(), r.Hashes()}
}

// root returns the root of a range that begins at 0, or zero if it is empty.
func (s compactRange) root() crypto.Hash {
	if s.end == 0 {
		return crypto.Hash{}
	}
	root, err := s.open().GetRootHash(nil)
	must(err)
	return crypto.Hash(root)
}

// must panics on compact's errors. They report ranges that do not meet or lack hashes, which no input
// can cause: a decoded range has the hashes that its bounds call for, and callers compare bounds first.
func must(err error) {
	if err != nil {
		panic(err)
	}
}

// rangeLimit is the most hashes that a range of up to n messages has.
func rangeLimit(n uint64) int { return 2 * bits.Len64(n) }

// pathLimit is the most hashes in an audit path among so many leaves.
func pathLimit(leaves uint32) int { return bits.Len32(leaves - 1) }

func rootOf(leaves []crypto.Hash) crypto.Hash {
	return crypto.MerkleRoot(len(leaves), func(buf []byte, i int) []byte { return append(buf, leaves[i][:]...) })
}

// auditPath returns the inclusion proof of one leaf, from the bottom up.
func auditPath(leaves []crypto.Hash, index int) [][]byte {
	return merkle.Build(len(leaves), func(i int) []byte { return leaves[i][:] }).Path(index)
}
