package fetch

import (
	"testing"

	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/proto"

	"github.com/shardmint/shardmint/internal/base/list"
	"github.com/shardmint/shardmint/internal/test/wiretest"
	"github.com/shardmint/shardmint/ledger/internal/blockstore"
	"github.com/shardmint/shardmint/ledger/internal/pb"
)

// A fetcher compares only the certificate's hash with its own header, so decoding must tie the
// whole block to that hash.
func FuzzDecodeAnswer(f *testing.F) {
	const most = 2
	committee := wiretest.NewCommittee("fetch", 1)
	block := committee.Block(wiretest.NewChain(committee).Origin(0), "a", "b")
	decided := blockstore.Decided{Block: block, Certificate: committee.Decide(block).Certificate}
	response := &pb.BlocksResponse{Earliest: 1}
	for count := range most + 2 {
		data, err := proto.Marshal(response)
		require.NoError(f, err)
		_, _, err = decodeAnswer(data, most)
		require.Equal(f, count <= most, err == nil, "%d blocks: %v", count, err)
		f.Add(data)
		response.Blocks = list.Append(response.Blocks, decided.Encode())
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		blocks, _, err := decodeAnswer(data, most)
		if err != nil {
			return
		}
		require.LessOrEqual(t, len(blocks), most)
		for _, d := range blocks {
			require.Equal(t, d.Certificate.Block, d.Block.Hash())
			require.NoError(t, d.Block.CheckBody())
		}
	})
}
