package wire

import (
	"google.golang.org/protobuf/proto"

	"github.com/shardmint/shardmint/internal/base/list"
	"github.com/shardmint/shardmint/wire/internal/pb"
)

// Encode returns a message as it is gossiped and stored.
func Encode(message Message) []byte {
	var out pb.Message
	switch m := message.(type) {
	case *CertifiedHeader:
		out.Kind = &pb.Message_Header{Header: &pb.CertifiedHeader{
			Header: m.proto(), Certificate: m.Certificate.commit(), Next: m.Next.Encode(),
		}}
	case *Credential:
		out.Kind = &pb.Message_Credential{Credential: &pb.Credential{
			Shard: m.Shard, Height: m.Height, Round: m.Round, Member: uint32(m.Member), Proof: m.Proof[:],
		}}
	case *LeaderProposalMessage:
		return m.encode()
	case *CompactBlock:
		out.Kind = &pb.Message_CompactBlock{CompactBlock: m.proto()}
	case *Vote:
		out.Kind = &pb.Message_Vote{Vote: m.proto()}
	case *Certificate:
		out.Kind = &pb.Message_Certificate{Certificate: &pb.Certificate{
			Ballot: m.proto(), Signers: m.Signers, Signature: m.Signature[:],
		}}
	case *Evidence:
		out.Kind = &pb.Message_Evidence{Evidence: m.proto()}
	}
	return marshal(&out)
}

// Encode returns the header alone.
func (h *BlockHeader) Encode() []byte { return marshal(h.proto()) }

// Encode returns the committee, or nil for a nil one.
func (c *Committee) Encode() []byte {
	if c == nil {
		return nil
	}
	return marshal(&pb.Committee{Members: list.Encode(c.members, func(m Member) []byte {
		return marshal(&pb.Member{Key: m.Key[:], BlsKey: m.BLSKey[:], Weight: m.Weight})
	})})
}

func marshal(m proto.Message) []byte {
	data, err := proto.Marshal(m)
	if err != nil {
		// Only a chain ID that is not UTF-8 can fail, and neither genesis nor Decode lets one in.
		panic(err)
	}
	return data
}

func (h *BlockHeader) proto() *pb.Header {
	out := &pb.Header{
		Format: h.Format, ChainId: h.ChainID, Shard: h.Shard, Height: h.Height, Time: h.Time.UnixNano(),
		Parent: h.Parent.Bytes(), ParentCertificate: h.ParentCertificate.commit(),
		Committee: h.Committee.Bytes(), Proposer: h.Proposer[:], Round: h.Round, Credential: h.Credential[:],
		AppVersion: h.AppVersion, Txs: h.Txs.Bytes(), Params: h.Params.Bytes(),
		Evidence: h.Evidence.Bytes(), Intake: h.Intake.Bytes(),
		AnchorHeight: h.Anchor.Height, AnchorHash: h.Anchor.Hash.Bytes(),
		AppHash: h.AppHash, Results: h.Results.Bytes(), LedgerState: h.LedgerState.Bytes(),
		Channels: h.Channels.Bytes(), Mail: h.Mail,
		Registry: h.Registry.Bytes(), Plan: h.Plan.Bytes(), Checkpoints: h.Checkpoints.Bytes(),
	}
	if h.ChangesCommittee() {
		out.NextCommittee = h.NextCommittee[:]
	}
	return out
}

func (c *Certificate) commit() *pb.Commit {
	if c == nil {
		return nil
	}
	return &pb.Commit{Round: c.Round, Signers: c.Signers, Signature: c.Signature[:]}
}

func (b Ballot) proto() *pb.Ballot {
	return &pb.Ballot{Shard: b.Shard, Height: b.Height, Round: b.Round, Step: uint32(b.Step), Block: b.Block.Bytes()}
}

func (v *Vote) proto() *pb.Vote {
	return &pb.Vote{Ballot: v.Ballot.proto(), Member: uint32(v.Member), Share: v.Share[:], Signature: v.Signature[:]}
}

func (e *Evidence) proto() *pb.Evidence {
	return &pb.Evidence{Miner: e.Miner[:], First: e.First.proto(), Second: e.Second.proto()}
}
