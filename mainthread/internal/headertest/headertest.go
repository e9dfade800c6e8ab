// Package headertest makes long chains of headers quickly, for tests and benchmarks.
package headertest

import (
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/test/wiretest"
	"github.com/shardmint/shardmint/wire"
)

// NewCommittee makes a committee whose members share one BLS key. Its certificates take one
// signature to make, and as long as any other to verify.
func NewCommittee(name string, size int) wiretest.Committee {
	key := wiretest.Key(name)
	voting := key.Binding().Key
	members := make([]wire.Member, size)
	for i := range members {
		members[i] = wire.Member{Key: crypto.PublicKey(crypto.Sum(fmt.Append(nil, name, i))), BLSKey: voting, Weight: 1}
	}
	committee, err := wire.NewCommittee(members)
	if err != nil {
		panic(err)
	}
	return wiretest.Committee{Committee: committee, Keys: []*crypto.MinerKey{key}}
}

// Certify returns h under a certificate of the first few members of such a committee.
func Certify(h *wire.CertifiedHeader, c wiretest.Committee, signers int) *wire.CertifiedHeader {
	out := unsigned(h, c, signers)
	share := c.Keys[0].SignBLS(out.Certificate.ShareBytes(wiretest.ChainID))
	var err error
	if out.Certificate.Signature, err = crypto.AggregateBLS(slices.Repeat([]crypto.BLSSignature{share}, signers)...); err != nil {
		panic(err)
	}
	return out
}

func unsigned(h *wire.CertifiedHeader, c wiretest.Committee, signers int) *wire.CertifiedHeader {
	certificate := &wire.Certificate{
		Ballot:  wire.Ballot{Shard: h.Shard, Height: h.Height, Step: wire.StepGC2, Block: h.Hash()},
		Signers: wire.NewBitmap(c.Size()),
	}
	for i := range signers {
		certificate.Signers.Set(i)
	}
	return &wire.CertifiedHeader{BlockHeader: h.BlockHeader, Certificate: certificate, Next: h.Next}
}

// Branch grows one shard's chain. A copy of it grows on its own, and forks if given another Salt.
type Branch struct {
	Tip       wire.Tip
	Committee wiretest.Committee
	Salt      string
	// SignEvery, if above 1, leaves a false signature on each header whose height is no multiple
	// of it, unless the header changes the committee.
	SignEvery int64
	shards    int
}

// NewChain returns a chain that began at a time, and a branch for each shard.
func NewChain(shards, committeeSize int, began time.Time) (*wire.Chain, []*Branch) {
	committees := make([]wiretest.Committee, shards)
	for i := range committees {
		committees[i] = NewCommittee(fmt.Sprint("shard", i), committeeSize)
	}
	chain := wiretest.NewChain(committees...)
	chain.Time = began.UTC()
	branches := make([]*Branch, shards)
	for i := range branches {
		branches[i] = &Branch{Tip: chain.Origin(uint32(i)), Committee: committees[i], shards: shards}
	}
	return chain, branches
}

// Fork returns a branch that parts from this one at its tip.
func (b *Branch) Fork() *Branch {
	rival := *b
	rival.Salt += "rival"
	return &rival
}

// Next returns the next header.
func (b *Branch) Next() *wire.CertifiedHeader { return b.Handover(b.Committee) }

// Grow returns the next n headers.
func (b *Branch) Grow(n int) []*wire.CertifiedHeader {
	headers := make([]*wire.CertifiedHeader, n)
	for i := range headers {
		headers[i] = b.Next()
	}
	return headers
}

// Handover returns the next header, after which a committee votes. Every field is filled, so
// that it is as large as a header gets.
func (b *Branch) Handover(next wiretest.Committee) *wire.CertifiedHeader {
	t := b.Tip
	filler := crypto.Sum(strconv.AppendInt([]byte(b.Salt), t.Height, 10))
	h := &wire.CertifiedHeader{BlockHeader: &wire.BlockHeader{
		Format: wire.Format, ChainID: t.ChainID, Shard: t.Shard, Height: t.Height + 1, Time: t.Time.Add(time.Millisecond),
		Parent: t.Hash, ParentCertificate: t.Certificate, Committee: b.Committee.Hash(), Proposer: b.Committee.Address(0),
		AppVersion: 1, Txs: filler, Params: filler, NextCommittee: next.Hash(), Evidence: filler, Intake: filler,
		Anchor: wire.Pointer{Height: t.Height + 1, Hash: filler}, AppHash: filler[:], Results: filler,
		LedgerState: filler, Channels: filler, Mail: wire.NewBitmap(b.shards),
	}}
	if t.Shard == 0 {
		h.Registry, h.Plan, h.Checkpoints = filler, filler, filler
	}
	if h.ChangesCommittee() {
		h.Next = next.Committee
	}
	if quorum := int(b.Committee.Quorum()); h.ChangesCommittee() || h.Height%max(b.SignEvery, 1) == 0 {
		h = Certify(h, b.Committee, quorum)
	} else {
		h = unsigned(h, b.Committee, quorum)
	}
	b.Tip, b.Committee = wire.TipAt(h, t.Next), next
	return h
}
