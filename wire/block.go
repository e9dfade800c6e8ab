package wire

import (
	"errors"
	"fmt"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/canon"
)

// MsgBlock is a block: a header and the body that it commits to.
type MsgBlock struct {
	Header BlockHeader
	// Txs begins with the reserved transactions that the node adds.
	Txs      []Tx
	Evidence []*Evidence
	// Intake is what the block brings in from outside the shard, such as proofs of other shards' messages,
	// in the ledger's own encoding.
	Intake []byte
	// Next is the next height's committee if that differs, and otherwise nil.
	Next *Committee
}

// Hash returns the header's hash. It identifies the body too only once CheckBody has passed.
func (b *MsgBlock) Hash() crypto.Hash { return b.Header.Hash() }

// Seal writes the body's hashes into the header.
func (b *MsgBlock) Seal() {
	b.Header.Txs, b.Header.Evidence, b.Header.Intake = TxRoot(b.Txs), EvidenceHash(b.Evidence), intakeHash(b.Intake)
}

// CheckBody returns an error unless the body is the one that the header commits to.
func (b *MsgBlock) CheckBody() error {
	switch {
	case b.Header.Txs != TxRoot(b.Txs):
		return errors.New("the block's transactions are not those of its header")
	case b.Header.Evidence != EvidenceHash(b.Evidence):
		return errors.New("the block's evidence is not that of its header")
	case b.Header.Intake != intakeHash(b.Intake):
		return errors.New("the block's intake is not that of its header")
	}
	return b.Header.checkNext(b.Next)
}

// Certified returns the block's header with the certificate that decided it.
func (b *MsgBlock) Certified(certificate *Certificate) *CertifiedHeader {
	header := b.Header // A copy, so that the header does not keep the body in memory.
	return &CertifiedHeader{&header, certificate, b.Next}
}

func intakeHash(intake []byte) crypto.Hash {
	if len(intake) == 0 {
		return crypto.Hash{}
	}
	return canon.For("intake").Hash(crypto.Sum(intake)).Sum()
}

// LeaderProposalMessage is a leader's block for a round. The block's header holds the shard, the
// round, the timestamp and the seed proof.
type LeaderProposalMessage struct {
	PublicKey crypto.PublicKey
	Block     *MsgBlock
	// Signature is over Ballot().SignBytes, with the zero share.
	Signature crypto.Signature
}

// Place implements Message.
func (p *LeaderProposalMessage) Place() (uint32, int64) {
	return p.Block.Header.Shard, p.Block.Header.Height
}

// Ballot returns what the leader signs.
func (p *LeaderProposalMessage) Ballot() Ballot {
	h := &p.Block.Header
	return Ballot{h.Shard, h.Height, h.Round, StepPropose, h.Hash()}
}

// Vote returns the proposal in the form that evidence holds.
func (p *LeaderProposalMessage) Vote() Vote { return Vote{Ballot: p.Ballot(), Signature: p.Signature} }

// Verify checks that the block's proposer signed the header, and that the body is the header's.
func (p *LeaderProposalMessage) Verify(chainID string) error {
	if p.PublicKey.Address() != p.Block.Header.Proposer {
		return errors.New("the proposal's key is not that of the block's proposer")
	}
	if vote := p.Vote(); !vote.signedBy(chainID, p.PublicKey) {
		return fmt.Errorf("proposal of %s: %w", p.Block.Header.Proposer, ErrBadSignature)
	}
	return p.Block.CheckBody()
}
