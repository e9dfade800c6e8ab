package wire_test

import (
	"encoding/binary"
	"slices"
	"strings"
	"testing"

	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/proto"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/test/wiretest"
	"github.com/shardmint/shardmint/wire"
	"github.com/shardmint/shardmint/wire/internal/pb"
)

// samples has a message of each kind.
type samples struct {
	header      *wire.CertifiedHeader
	credential  *wire.Credential
	proposal    *wire.LeaderProposalMessage
	vote        *wire.Vote
	certificate *wire.Certificate
	evidence    *wire.Evidence
}

func newSamples() samples {
	c := wiretest.NewCommittee("a", 4)
	origin := wiretest.NewChain(c).Origin(0)
	block := c.Block(wire.TipAt(c.Decide(c.Block(origin)), c.Committee), "a", "bc")
	evidence := wire.NewEvidence(c.Keys[1].PublicKey(), *c.Vote(1, ballotFor(wire.StepGC1, 1)), *c.Vote(1, ballotFor(wire.StepGC1, 2)))
	block.Evidence, block.Intake = []*wire.Evidence{evidence}, []byte("intake")
	block.Seal()
	return samples{
		c.Decide(block), &wire.Credential{Race: wire.Sortition{Shard: 1, Height: 2, Round: 3}, Member: 4, Proof: blsOf(5)},
		propose(c.Keys[0], block), c.Vote(2, ballotFor(wire.StepBA, 0)), c.Certify(ballotFor(wire.StepGC1, 1), 3), evidence,
	}
}

func (s samples) all() []wire.Message {
	return []wire.Message{s.header, s.credential, s.proposal, s.vote, s.certificate, s.evidence}
}

func TestEveryKindRoundTrips(t *testing.T) {
	var all []byte
	for _, message := range newSamples().all() {
		data := wire.Encode(message)
		all = append(all, data...)
		decoded, err := wire.Decode(data)
		require.NoError(t, err)
		require.Equal(t, message, decoded)

		decoded, err = wire.Decode(append(slices.Clip(data), 0xf8, 0x07, 1))
		require.NoError(t, err, "a field of a later version is ignored")
		require.Equal(t, message, decoded)
		for n := range data {
			_, err := wire.Decode(data[:n])
			require.ErrorContains(t, err, "malformed message")
		}
	}
	require.Equal(t, "89540A6C4A3418CF20CE9B801FE1AC65F4D0A653EC2E2F9F6B5789FBDB57F609", crypto.Sum(all).String(), "stored messages must stay readable")

	header, err := wire.DecodeHeader(fullHeader().Encode())
	require.NoError(t, err)
	require.Equal(t, fullHeader(), header)
}

func TestLargestHeaderFitsItsLimit(t *testing.T) {
	members := make([]wire.Member, wire.MaxMembers)
	for i := range members {
		members[i].Weight = wire.MaxTotalWeight / wire.MaxMembers
		binary.BigEndian.PutUint16(members[i].Key[:], uint16(i))
	}
	next, err := wire.NewCommittee(members)
	require.NoError(t, err)
	h := fullHeader()
	h.ChainID, h.NextCommittee = strings.Repeat("c", wire.MaxChainIDBytes), next.Hash()
	h.AppHash, h.Mail = filled(1, wire.MaxAppHashBytes), wire.NewBitmap(wire.MaxShards)
	h.ParentCertificate.Signers = wire.NewBitmap(wire.MaxMembers)
	data := wire.Encode(&wire.CertifiedHeader{BlockHeader: h, Certificate: h.ParentCertificate, Next: next})
	require.LessOrEqual(t, len(data), wire.MaxHeaderBytes)
	decoded, err := wire.DecodeAs[*wire.CertifiedHeader](data)
	require.NoError(t, err)
	require.Equal(t, next.Members(), decoded.Next.Members())
}

func TestMalformedMessageNamesItsFault(t *testing.T) {
	s := newSamples()
	header := func(m *pb.Message) *pb.Header { return m.GetHeader().GetHeader() }
	block := func(m *pb.Message) *pb.Block { return m.GetProposal().GetBlock() }
	for _, c := range []struct {
		message wire.Message
		alter   func(*pb.Message)
		fault   string
	}{
		{s.header, func(m *pb.Message) { m.Kind = nil }, "no known kind"},
		{s.header, func(m *pb.Message) { m.GetHeader().Header = nil }, "height is not positive"},
		{s.header, func(m *pb.Message) { m.GetHeader().Certificate = nil }, "no certificate"},
		{s.header, func(m *pb.Message) { m.GetHeader().Next = []byte{0xff} }, "malformed committee"},
		{s.header, func(m *pb.Message) { header(m).NextCommittee = filled(1, 32) }, "does not come with"},
		{s.header, func(m *pb.Message) { header(m).Shard = wire.MaxShards }, "shard is out of range"},
		{s.header, func(m *pb.Message) { header(m).ChainId = strings.Repeat("c", 51) }, "chain ID is too long"},
		{s.header, func(m *pb.Message) { header(m).Parent = filled(1, 33) }, "a hash is 33 bytes, not 32"},
		{s.header, func(m *pb.Message) { header(m).AppHash = filled(1, 129) }, "application hash is 129 bytes"},
		{s.header, func(m *pb.Message) { header(m).Mail = filled(1, 33) }, "mail bitmap is 33 bytes"},
		{s.header, func(m *pb.Message) { header(m).AnchorHeight = -1 }, "anchor is negative"},
		{s.header, func(m *pb.Message) { header(m).ParentCertificate.Signers = nil }, "no signers"},
		{s.credential, func(m *pb.Message) { m.GetCredential().Proof = nil }, "the proof is 0 bytes"},
		{s.credential, func(m *pb.Message) { m.GetCredential().Member = wire.MaxMembers }, "member is out of range"},
		{s.proposal, func(m *pb.Message) { block(m).Txs = make([]byte, wire.MaxBlockTxs+1) }, "more than 200000 items"},
		{s.proposal, func(m *pb.Message) { block(m).Evidence = make([]byte, wire.MaxBlockEvidence+1) }, "more than 128 items"},
		{s.proposal, func(m *pb.Message) { block(m).Evidence = []byte{0} }, "malformed evidence"},
		{s.vote, func(m *pb.Message) { m.GetVote().Ballot.Step = 256 + uint32(wire.StepBA) }, "step is unknown"},
		{s.vote, func(m *pb.Message) { m.GetVote().Ballot.Step = uint32(wire.StepGC2) }, "names no block"},
		{s.vote, func(m *pb.Message) { m.GetVote().Ballot = &pb.Ballot{Height: 1, Step: 1, Block: filled(1, 32)} }, "cannot propose"},
		{s.certificate, func(m *pb.Message) { m.GetCertificate().Ballot.Step = uint32(wire.StepPropose) }, "cannot propose"},
		{s.certificate, func(m *pb.Message) { m.GetCertificate().Signers = filled(1, 129) }, "the limit is 128"},
		{s.evidence, func(m *pb.Message) { m.GetEvidence().Miner = nil }, "miner's key is 0 bytes"},
	} {
		var m pb.Message
		require.NoError(t, proto.Unmarshal(wire.Encode(c.message), &m))
		c.alter(&m)
		data, err := proto.Marshal(&m)
		require.NoError(t, err)
		decoded, err := wire.Decode(data)
		require.ErrorContains(t, err, c.fault)
		require.Nil(t, decoded)
	}
	_, err := wire.DecodeAs[*wire.Certificate](wire.Encode(s.vote))
	require.ErrorContains(t, err, "a *wire.Vote in place of a *wire.Certificate")
}

func TestTransactionsAreHashedAndMeasuredAsInCometBFT(t *testing.T) {
	var ours []wire.Tx
	var theirs cmttypes.Txs
	var size int64
	for _, length := range []int{0, 1, 127, 128, 300, 16383, 16384} {
		tx := wire.NewTx(filled(byte(length), length))
		ours, theirs, size = append(ours, tx), append(theirs, tx.Bytes), size+tx.Size()
		root := wire.TxRoot(ours)
		require.Equal(t, theirs.Hash(), root[:])
		require.NoError(t, theirs.Proof(len(theirs)/2).Validate(root[:]))
		require.Equal(t, cmttypes.ComputeProtoSizeForTxs(theirs), size)
	}
}

// stable checks that whatever decodes has an encoding that decodes to the same, and returns the value.
func stable[T any](t *testing.T, data []byte, decode func([]byte) (T, error), encode func(T) []byte) (T, bool) {
	value, err := decode(data)
	if err != nil {
		return value, false
	}
	again, err := decode(encode(value))
	require.NoError(t, err)
	require.Equal(t, encode(value), encode(again))
	return value, true
}

// FuzzDecode also verifies what it decodes, as a node does next.
func FuzzDecode(f *testing.F) {
	s, c := newSamples(), wiretest.NewCommittee("a", 4)
	origin := wiretest.NewChain(c).Origin(0)
	for _, message := range append(s.all(), c.Decide(handOver(c, wiretest.NewCommittee("b", 1), origin))) {
		f.Add(wire.Encode(message))
	}
	f.Add(wire.Encode(proposalOf("whole", "by hash").Compact(wire.Bitmap{0b10})))
	f.Fuzz(func(t *testing.T, data []byte) {
		message, ok := stable(t, data, wire.Decode, wire.Encode)
		if !ok {
			return
		}
		shard, height := message.Place()
		require.True(t, shard < wire.MaxShards && height > 0)
		var err error
		switch m := message.(type) {
		case *wire.CertifiedHeader:
			err = m.Verify("unsigned", c.Committee)
		case *wire.Credential:
			err = m.Verify("unsigned", origin.Seed, c.Committee)
		case *wire.Vote:
			err = m.Verify("unsigned", c.Committee)
		case *wire.Certificate:
			err = m.Verify("unsigned", c.Committee)
		default:
			return
		}
		require.Error(t, err, "the committee signed nothing for this chain")
	})
}

func FuzzDecodeBlock(f *testing.F) {
	c := wiretest.NewCommittee("a", 1)
	f.Add(newSamples().proposal.Block.Encode())
	f.Add(handOver(c, wiretest.NewCommittee("b", 2), wiretest.NewChain(c).Origin(0)).Encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		if block, ok := stable(t, data, wire.DecodeBlock, (*wire.MsgBlock).Encode); ok {
			block.Seal()
			require.NoError(t, block.CheckBody())
		}
	})
}

func FuzzDecodeHeader(f *testing.F) {
	f.Add(fullHeader().Encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		if h, ok := stable(t, data, wire.DecodeHeader, (*wire.BlockHeader).Encode); ok {
			again, _ := wire.DecodeHeader(h.Encode())
			require.Equal(t, h.Hash(), again.Hash())
		}
	})
}

func FuzzDecodeCommittee(f *testing.F) {
	f.Add(wiretest.NewCommittee("a", 3).Encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		if c, ok := stable(t, data, wire.DecodeCommittee, (*wire.Committee).Encode); ok {
			require.True(t, 3*c.Quorum() > 2*c.TotalWeight() && c.Quorum() <= c.TotalWeight())
		}
	})
}

func FuzzDecodeTxs(f *testing.F) {
	f.Add(wire.EncodeTxs([]wire.Tx{wire.NewTx(nil), wire.NewTx([]byte("key=value"))}))
	f.Fuzz(func(t *testing.T, data []byte) {
		txs, _ := stable(t, data, wire.DecodeTxs, wire.EncodeTxs)
		for _, tx := range txs {
			require.Equal(t, crypto.Sum(tx.Bytes), tx.Hash)
		}
	})
}
