// Package fake has very cheap signatures, for tests that check millions. Anyone can forge them, but like
// real ones, a wrong one fails and shares can be aggregated.
package fake

import (
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

// Origin returns the start of a chain whose members have these weights. name varies the seed.
func Origin(name uint64, weights ...int64) wire.Tip {
	members := make([]wire.Member, len(weights))
	for i, weight := range weights {
		members[i] = wire.Member{Key: crypto.PublicKey(crypto.Sum(fmt.Append(nil, "member", i))), Weight: weight}
	}
	committee, err := wire.NewCommittee(members)
	if err != nil {
		panic(err)
	}
	chain := wire.Chain{
		ID: "fake", Genesis: crypto.Sum(fmt.Append(nil, name)), InitialHeight: 1,
		Time: time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC), Committees: []*wire.Committee{committee},
	}
	return chain.Origin(0)
}

func mix(parts ...uint64) (sum uint64) {
	for _, part := range parts {
		sum = (sum ^ part ^ 0x5851f42d4c957f2d) * 0x9e3779b97f4a7c15
		sum ^= sum >> 29
	}
	return sum
}

func number(data []byte) uint64 { return binary.LittleEndian.Uint64(data) }

func bls(n uint64) (s crypto.BLSSignature) {
	binary.LittleEndian.PutUint64(s[:], n)
	return s
}

func share(member int, b wire.Ballot) uint64 {
	return mix(uint64(member), uint64(b.Height), uint64(b.Round), uint64(b.Step), number(b.Block[:]))
}

func signature(signer uint64, b wire.Ballot, blsShare uint64) (s crypto.Signature) {
	binary.LittleEndian.PutUint64(s[:], mix(signer, share(0, b), blsShare))
	return s
}

// Vote returns a member's vote.
func Vote(member int, b wire.Ballot) *wire.Vote { return vote(member, b, share(member, b)) }

// SpoiltVote returns a vote that the member has signed, but whose share is bad.
func SpoiltVote(member int, b wire.Ballot) *wire.Vote { return vote(member, b, share(member, b)+1) }

func vote(member int, b wire.Ballot, n uint64) *wire.Vote {
	return &wire.Vote{Ballot: b, Member: member, Share: bls(n), Signature: signature(uint64(member), b, n)}
}

// Certificate returns the aggregate of these members' votes, whether or not they are a quorum.
func Certificate(committee *wire.Committee, b wire.Ballot, members ...int) *wire.Certificate {
	signers, sum := wire.NewBitmap(committee.Size()), uint64(0)
	for _, member := range members {
		signers.Set(member)
		sum += share(member, b)
	}
	return &wire.Certificate{Ballot: b, Signers: signers, Signature: bls(sum)}
}

// Credential returns a member's credential for a sortition.
func Credential(member int, sortition wire.Sortition, seed crypto.Hash) *wire.Credential {
	return &wire.Credential{Race: sortition, Member: member, Proof: bls(mix(uint64(member), uint64(sortition.Height), uint64(sortition.Round), number(seed[:])))}
}

// Body returns a block as a ledger makes it, with no consensus fields.
func Body(committee *wire.Committee, tx string) *wire.MsgBlock {
	block := &wire.MsgBlock{Header: wire.BlockHeader{NextCommittee: committee.Hash()}, Txs: []wire.Tx{wire.NewTx([]byte(tx))}}
	block.Seal()
	return block
}

// Block returns a member's whole block on top of tip.
func Block(tip wire.Tip, member int, round uint32, at time.Time, tx string) *wire.MsgBlock {
	block := Body(tip.Next, tx)
	h := &block.Header
	h.Format, h.ChainID, h.Height, h.Time, h.Round = wire.Format, tip.ChainID, tip.Height+1, at, round
	h.Parent, h.ParentCertificate, h.Committee, h.Proposer = tip.Hash, tip.Certificate, tip.Next.Hash(), tip.Next.Address(member)
	h.Credential = Credential(member, wire.Sortition{Height: h.Height, Round: round}, tip.Seed).Proof
	return block
}

// Proposal returns the block signed by its proposer.
func Proposal(committee *wire.Committee, block *wire.MsgBlock) *wire.LeaderProposalMessage {
	member, _ := committee.IndexOf(block.Header.Proposer)
	p := &wire.LeaderProposalMessage{PublicKey: committee.Member(member).Key, Block: block}
	p.Signature = signature(number(p.PublicKey[:]), p.Ballot(), 0)
	return p
}

// Scheme checks these signatures, and counts the pairings that real ones would have cost.
type Scheme struct{ Pairings int }

func check(ok bool) error {
	if !ok {
		return wire.ErrBadSignature
	}
	return nil
}

// Vote implements gate.Scheme.
func (*Scheme) Vote(v *wire.Vote, committee *wire.Committee) error {
	return check(v.Member < committee.Size() && v.Signature == signature(uint64(v.Member), v.Ballot, number(v.Share[:])))
}

// Proposal implements gate.Scheme.
func (*Scheme) Proposal(p *wire.LeaderProposalMessage) error {
	return errors.Join(check(p.Signature == signature(number(p.PublicKey[:]), p.Ballot(), 0)), p.Block.CheckBody())
}

// Share implements gate.Scheme.
func (s *Scheme) Share(v *wire.Vote, _ *wire.Committee) error {
	s.Pairings++
	return check(v.Share == bls(share(v.Member, v.Ballot)))
}

// Credential implements gate.Scheme.
func (s *Scheme) Credential(c *wire.Credential, seed crypto.Hash, _ *wire.Committee) error {
	s.Pairings++
	return check(c.Proof == Credential(c.Member, c.Race, seed).Proof)
}

// Certificate implements gate.Scheme.
func (s *Scheme) Certificate(c *wire.Certificate, committee *wire.Committee) error {
	s.Pairings++
	weight, sum := int64(0), uint64(0)
	for member := range committee.Size() {
		if c.Signers.Has(member) {
			weight, sum = weight+committee.Member(member).Weight, sum+share(member, c.Ballot)
		}
	}
	return check(weight >= committee.Quorum() && c.Signature == bls(sum))
}

// Sum implements gate.Scheme.
func (*Scheme) Sum(shares ...crypto.BLSSignature) (crypto.BLSSignature, error) {
	var sum uint64
	for _, s := range shares {
		sum += number(s[:])
	}
	return bls(sum), nil
}
