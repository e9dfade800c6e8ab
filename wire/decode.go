package wire

import (
	"errors"
	"fmt"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/list"
	"github.com/shardmint/shardmint/wire/internal/pb"
)

// Decode is the inverse of Encode. A proposal's transactions may share data's memory.
func Decode(data []byte) (Message, error) {
	data, txs := detach(data, messageProposalField, proposalBlockField, blockTxsField)
	return decode("message", data, &pb.Message{}, func(r *reader, in *pb.Message) Message {
		if block := in.GetProposal().GetBlock(); block != nil && txs != nil {
			block.Txs = txs
		}
		return r.message(in)
	})
}

// DecodeAs decodes a message that must be of one kind.
func DecodeAs[M Message](data []byte) (M, error) {
	message, err := Decode(data)
	typed, ok := message.(M)
	if err == nil && !ok {
		err = fmt.Errorf("malformed message: a %T in place of a %T", message, typed)
	}
	return typed, err
}

// DecodeBlock is the inverse of MsgBlock.Encode. The transactions may share data's memory.
func DecodeBlock(data []byte) (*MsgBlock, error) {
	data, txs := detach(data, blockTxsField)
	return decode("block", data, &pb.Block{}, func(r *reader, in *pb.Block) *MsgBlock {
		if txs != nil {
			in.Txs = txs
		}
		return r.block(in)
	})
}

// DecodeHeader is the inverse of BlockHeader.Encode.
func DecodeHeader(data []byte) (*BlockHeader, error) {
	return decode("header", data, &pb.Header{}, (*reader).header)
}

// DecodeCommittee is the inverse of Committee.Encode.
func DecodeCommittee(data []byte) (*Committee, error) {
	return decode("committee", data, &pb.Committee{}, (*reader).committee)
}

func decode[P proto.Message, T any](what string, data []byte, in P, read func(*reader, P) T) (T, error) {
	r := reader{proto.UnmarshalOptions{DiscardUnknown: true}.Unmarshal(data, in)}
	if r.err == nil {
		if value := read(&r, in); r.err == nil {
			return value, nil
		}
	}
	var none T
	return none, fmt.Errorf("malformed %s: %w", what, r.err)
}

// reader turns protobuf messages into checked values, and keeps the first fault that it meets.
type reader struct{ err error }

func (r *reader) note(err error) {
	if r.err == nil {
		r.err = err
	}
}

func (r *reader) require(ok bool, fault string) {
	if !ok {
		r.note(errors.New(fault))
	}
}

func (r *reader) fixed(dst, src []byte, what string) {
	if len(src) != len(dst) {
		r.note(fmt.Errorf("%s is %d bytes, not %d", what, len(src), len(dst)))
	}
	copy(dst, src)
}

func (r *reader) hash(src []byte) (h crypto.Hash) {
	if len(src) > 0 {
		r.fixed(h[:], src, "a hash")
	}
	return h
}

func (r *reader) bounded(src []byte, limit int, what string) []byte {
	if len(src) > limit {
		r.note(fmt.Errorf("%s is %d bytes; the limit is %d", what, len(src), limit))
	}
	return src
}

func (r *reader) place(shard uint32, height int64) {
	r.require(shard < MaxShards, "the shard is out of range")
	r.require(height > 0, "the height is not positive")
}

func (r *reader) member(index uint32) int {
	r.require(index < MaxMembers, "the member is out of range")
	return int(index)
}

func (r *reader) message(in *pb.Message) Message {
	switch kind := in.GetKind().(type) {
	case *pb.Message_Header:
		h := r.header(kind.Header.GetHeader())
		r.require(kind.Header.GetCertificate() != nil, "the header has no certificate")
		certificate := r.commit(kind.Header.GetCertificate(), h.Shard, h.Height, h.Hash())
		return &CertifiedHeader{h, certificate, r.next(h, kind.Header.GetNext())}
	case *pb.Message_Credential:
		in := kind.Credential
		c := &Credential{Race: Sortition{in.GetShard(), in.GetHeight(), in.GetRound()}, Member: r.member(in.GetMember())}
		r.place(c.Place())
		r.fixed(c.Proof[:], in.GetProof(), "the proof")
		return c
	case *pb.Message_Proposal:
		return r.proposal(kind.Proposal)
	case *pb.Message_CompactBlock:
		return r.compact(kind.CompactBlock)
	case *pb.Message_Vote:
		v := r.vote(kind.Vote)
		r.require(v.Step != StepPropose, "a vote cannot propose")
		return &v
	case *pb.Message_Certificate:
		in := kind.Certificate
		c := r.certificate(r.ballot(in.GetBallot()), in.GetSigners(), in.GetSignature())
		r.require(c.Step != StepPropose, "a certificate cannot propose")
		return c
	case *pb.Message_Evidence:
		return r.evidence(kind.Evidence)
	}
	r.require(false, "it is of no known kind")
	return nil
}

func (r *reader) proposal(in *pb.Proposal) *LeaderProposalMessage {
	p := &LeaderProposalMessage{Block: r.block(in.GetBlock())}
	r.fixed(p.PublicKey[:], in.GetPublicKey(), "the public key")
	r.fixed(p.Signature[:], in.GetSignature(), "the signature")
	return p
}

func (r *reader) header(in *pb.Header) *BlockHeader {
	h := &BlockHeader{
		Format: in.GetFormat(), ChainID: in.GetChainId(), Shard: in.GetShard(), Height: in.GetHeight(),
		Time: time.Unix(0, in.GetTime()).UTC(), Parent: r.hash(in.GetParent()),
		Committee: r.hash(in.GetCommittee()), Round: in.GetRound(),
		AppVersion: in.GetAppVersion(), Txs: r.hash(in.GetTxs()), Params: r.hash(in.GetParams()),
		NextCommittee: r.hash(in.GetNextCommittee()), Evidence: r.hash(in.GetEvidence()), Intake: r.hash(in.GetIntake()),
		Anchor:  Pointer{in.GetAnchorHeight(), r.hash(in.GetAnchorHash())},
		AppHash: r.bounded(in.GetAppHash(), MaxAppHashBytes, "the application hash"),
		Results: r.hash(in.GetResults()), LedgerState: r.hash(in.GetLedgerState()),
		Channels: r.hash(in.GetChannels()), Mail: r.bounded(in.GetMail(), MaxShards/8, "the mail bitmap"),
		Registry: r.hash(in.GetRegistry()), Plan: r.hash(in.GetPlan()), Checkpoints: r.hash(in.GetCheckpoints()),
	}
	r.place(h.Shard, h.Height)
	r.require(len(h.ChainID) <= MaxChainIDBytes, "the chain ID is too long")
	r.require(h.Anchor.Height >= 0, "the anchor is negative")
	r.fixed(h.Proposer[:], in.GetProposer(), "the proposer")
	r.fixed(h.Credential[:], in.GetCredential(), "the credential")
	h.ParentCertificate = r.commit(in.GetParentCertificate(), h.Shard, h.Height-1, h.Parent)
	if len(in.GetNextCommittee()) == 0 {
		h.NextCommittee = h.Committee
	}
	return h
}

func (r *reader) block(in *pb.Block) *MsgBlock {
	b := &MsgBlock{Header: *r.header(in.GetHeader()), Intake: in.GetIntake()}
	b.Next = r.next(&b.Header, in.GetNext())
	var err error
	b.Txs, err = DecodeTxs(in.GetTxs())
	r.note(err)
	b.Evidence, err = list.Decode(in.GetEvidence(), MaxBlockEvidence, func(item []byte) (*Evidence, error) {
		return decode("evidence", item, &pb.Evidence{}, (*reader).evidence)
	})
	r.note(err)
	return b
}

func (r *reader) next(h *BlockHeader, data []byte) (next *Committee) {
	if len(data) > 0 {
		var err error
		next, err = DecodeCommittee(data)
		r.note(err)
	}
	r.note(h.checkNext(next))
	return next
}

func (r *reader) committee(in *pb.Committee) *Committee {
	members, err := list.Decode(in.GetMembers(), MaxMembers, func(item []byte) (Member, error) {
		return decode("member", item, &pb.Member{}, func(r *reader, in *pb.Member) Member {
			m := Member{Weight: in.GetWeight()}
			r.fixed(m.Key[:], in.GetKey(), "the key")
			r.fixed(m.BLSKey[:], in.GetBlsKey(), "the BLS key")
			return m
		})
	})
	r.note(err)
	committee, err := NewCommittee(members)
	r.note(err)
	return committee
}

func (r *reader) commit(in *pb.Commit, shard uint32, height int64, block crypto.Hash) *Certificate {
	if in == nil {
		return nil
	}
	return r.certificate(Ballot{shard, height, in.GetRound(), StepGC2, block}, in.GetSigners(), in.GetSignature())
}

func (r *reader) certificate(ballot Ballot, signers, signature []byte) *Certificate {
	c := &Certificate{Ballot: ballot, Signers: r.bounded(signers, MaxMembers/8, "the bitmap of signers")}
	r.require(len(signers) > 0, "a certificate has no signers")
	r.fixed(c.Signature[:], signature, "the aggregate signature")
	return c
}

func (r *reader) ballot(in *pb.Ballot) Ballot {
	b := Ballot{in.GetShard(), in.GetHeight(), in.GetRound(), Step(in.GetStep()), r.hash(in.GetBlock())}
	r.place(b.Shard, b.Height)
	r.require(in.GetStep() >= uint32(StepPropose) && in.GetStep() <= uint32(StepBA), "the step is unknown")
	r.require(b.Step == StepBA || !b.Block.IsZero(), "the ballot names no block")
	return b
}

func (r *reader) vote(in *pb.Vote) Vote {
	v := Vote{Ballot: r.ballot(in.GetBallot()), Member: r.member(in.GetMember())}
	r.fixed(v.Share[:], in.GetShare(), "the share")
	r.fixed(v.Signature[:], in.GetSignature(), "the signature")
	return v
}

func (r *reader) evidence(in *pb.Evidence) *Evidence {
	e := &Evidence{First: r.vote(in.GetFirst()), Second: r.vote(in.GetSecond())}
	r.fixed(e.Miner[:], in.GetMiner(), "the miner's key")
	return e
}
