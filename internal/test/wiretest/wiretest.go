// Package wiretest makes miners, committees and certified chains for tests.
package wiretest

import (
	"fmt"
	"time"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

// ChainID is the chain that everything here is signed for.
const ChainID = "test-chain"

// Key returns the test key of that name.
func Key(name string) *crypto.MinerKey { return crypto.DeriveMinerKey(crypto.Sum([]byte(name))) }

// Committee is a committee with its members' keys, in the committee's order.
type Committee struct {
	*wire.Committee
	Keys []*crypto.MinerKey
}

// NewCommittee makes a committee of equal weights. The same name gives the same keys.
func NewCommittee(name string, size int) Committee {
	keys := make([]*crypto.MinerKey, size)
	members := make([]wire.Member, size)
	for i := range keys {
		keys[i] = Key(fmt.Sprint(name, "/", i))
		members[i] = wire.Member{Key: keys[i].PublicKey(), BLSKey: keys[i].Binding().Key, Weight: 1}
	}
	c := Committee{must(wire.NewCommittee(members)), make([]*crypto.MinerKey, size)}
	for _, key := range keys {
		index, _ := c.IndexOf(key.PublicKey().Address())
		c.Keys[index] = key
	}
	return c
}

// Vote returns a member's vote.
func (c Committee) Vote(member int, ballot wire.Ballot) *wire.Vote {
	share := c.Keys[member].SignBLS(ballot.ShareBytes(ChainID))
	signature := c.Keys[member].Sign(ballot.SignBytes(ChainID, share))
	return &wire.Vote{Ballot: ballot, Member: member, Share: share, Signature: signature}
}

// Certify aggregates the votes of the first few members, be they a quorum or not.
func (c Committee) Certify(ballot wire.Ballot, signers int) *wire.Certificate {
	votes := make([]*wire.Vote, signers)
	for i := range votes {
		votes[i] = c.Vote(i, ballot)
	}
	return must(wire.Aggregate(c.Committee, votes))
}

// Decide certifies a block with the smallest quorum.
func (c Committee) Decide(block *wire.MsgBlock) *wire.CertifiedHeader {
	h := &block.Header
	ballot := wire.Ballot{Shard: h.Shard, Height: h.Height, Round: h.Round, Step: wire.StepGC2, Block: h.Hash()}
	return block.Certified(c.Certify(ballot, int(c.Quorum())))
}

// Propose fills the consensus fields of a block that follows tip, as the first member's.
func (c Committee) Propose(tip wire.Tip, block *wire.MsgBlock) {
	h := &block.Header
	h.Format, h.ChainID, h.Shard, h.Height = wire.Format, tip.ChainID, tip.Shard, tip.Height+1
	h.Time, h.Parent, h.ParentCertificate = tip.Time.Add(time.Second), tip.Hash, tip.Certificate
	h.Committee, h.Proposer = c.Hash(), c.Address(0)
	h.Credential = c.Keys[0].SignBLS(wire.Sortition{Shard: h.Shard, Height: h.Height}.SignBytes(ChainID, tip.Seed))
}

// Block returns a sealed block of these transactions that follows tip and keeps the committee.
func (c Committee) Block(tip wire.Tip, txs ...string) *wire.MsgBlock {
	block := &wire.MsgBlock{Header: wire.BlockHeader{NextCommittee: c.Hash()}}
	for _, tx := range txs {
		block.Txs = append(block.Txs, wire.NewTx([]byte(tx)))
	}
	c.Propose(tip, block)
	block.Seal()
	return block
}

// NewChain returns a chain that starts at height 1, with a shard for each committee.
func NewChain(committees ...Committee) *wire.Chain {
	chain := &wire.Chain{
		ID: ChainID, Genesis: crypto.Sum([]byte("genesis")), InitialHeight: 1,
		Time: time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC),
	}
	for _, c := range committees {
		chain.Committees = append(chain.Committees, c.Committee)
	}
	return chain
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
