package wire

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/proto"

	"github.com/shardmint/shardmint/wire/internal/pb"
)

// FuzzDetach holds the short cut against the library: a message means the same with its
// transactions put back as it did whole.
func FuzzDetach(f *testing.F) {
	proposal := func(txs ...Tx) []byte { return Encode(&LeaderProposalMessage{Block: &MsgBlock{Txs: txs}}) }
	one, two := proposal(NewTx([]byte("a"))), proposal(NewTx([]byte("b")), NewTx(nil))
	for _, seed := range [][]byte{nil, proposal(), one, two, slices.Concat(one, two), slices.Concat(one, Encode(&Vote{})), one[:len(one)-1]} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var whole, parts pb.Message
		rest, txs := detach(data, messageProposalField, proposalBlockField, blockTxsField)
		wholeErr, partsErr := proto.Unmarshal(data, &whole), proto.Unmarshal(rest, &parts)
		require.Equal(t, wholeErr == nil, partsErr == nil)
		if block := parts.GetProposal().GetBlock(); block != nil && txs != nil {
			block.Txs = txs
		}
		require.True(t, wholeErr != nil || proto.Equal(&whole, &parts))
	})
}

func TestTheLibraryReadsAProposalThatWasWrittenByHand(t *testing.T) {
	txs := []Tx{NewTx([]byte("a")), NewTx(make([]byte, 300))}
	data := Encode(&LeaderProposalMessage{PublicKey: [32]byte{7}, Block: &MsgBlock{Txs: txs, Intake: []byte("intake")}})
	var message pb.Message
	require.NoError(t, proto.Unmarshal(data, &message))
	require.Equal(t, EncodeTxs(txs), message.GetProposal().GetBlock().GetTxs())
	require.Equal(t, "intake", string(message.GetProposal().GetBlock().GetIntake()))
	require.EqualValues(t, 7, message.GetProposal().GetPublicKey()[0])

	_, found := detach(data, messageProposalField, proposalBlockField, blockTxsField)
	require.Same(t, &data[len(data)-len(found)], &found[0], "the transactions are not copied")
}
