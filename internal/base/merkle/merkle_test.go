package merkle

import (
	"bytes"
	"testing"

	cmtmerkle "github.com/cometbft/cometbft/crypto/merkle"
	"github.com/stretchr/testify/require"
)

func TestPathsAreCometBFTs(t *testing.T) {
	for name, leaf := range map[string]func(int) []byte{
		"distinct, of any length": func(i int) []byte { return bytes.Repeat([]byte{7}, i) },
		"all empty":               func(int) []byte { return nil },
		"in runs":                 func(i int) []byte { return []byte{byte(i / 7 % 2)} },
		"equal on the left only":  func(i int) []byte { return []byte{byte(i % 2 * i)} },
	} {
		var leaves [][]byte
		for size := range 70 {
			tree := Build(size, leaf)
			require.Equal(t, size, tree.Size())
			_, proofs := cmtmerkle.ProofsFromByteSlices(leaves)
			for i, proof := range proofs {
				require.Equal(t, proof.Aunts, append([][]byte{}, tree.Path(i)...), "%s: leaf %d of %d", name, i, size)
			}
			leaves = append(leaves, leaf(size))
		}
	}
}
