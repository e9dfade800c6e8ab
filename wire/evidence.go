package wire

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/canon"
)

// Evidence shows that a miner signed two values where it may sign one: two proposals, two GC1
// votes or two GC2 votes in one round.
type Evidence struct {
	Miner crypto.PublicKey
	// First has the lower block hash. Their Member is not signed, and is always zero here.
	First, Second Vote
}

// NewEvidence puts two conflicting votes in their one valid order.
func NewEvidence(miner crypto.PublicKey, a, b Vote) *Evidence {
	if bytes.Compare(a.Block[:], b.Block[:]) > 0 {
		a, b = b, a
	}
	a.Member, b.Member = 0, 0
	return &Evidence{miner, a, b}
}

// Place implements Message.
func (e *Evidence) Place() (uint32, int64) { return e.First.Place() }

// Offence identifies the misbehaviour, whichever votes prove it, so that a miner is punished once for each
// height of a shard.
func (e *Evidence) Offence() crypto.Hash {
	return canon.For("offence").Fixed(e.Miner[:]).Uint32(e.First.Shard).Int64(e.First.Height).Sum()
}

// Verify checks that the votes conflict and that the miner signed both. Whether the miner had a
// seat, and whether the evidence is still fresh, is for the ledger to say.
func (e *Evidence) Verify(chainID string) error {
	same := e.First.Ballot
	same.Block = e.Second.Block
	switch {
	case same != e.Second.Ballot:
		return errors.New("the two votes are not for the same shard, height, round and step")
	case same.Step == StepBA:
		return errors.New("a member may sign several BA values in a round")
	case bytes.Compare(e.First.Block[:], e.Second.Block[:]) >= 0:
		return errors.New("the two votes must be for different blocks, the lower hash first")
	case e.First.Member != 0 || e.Second.Member != 0:
		return errors.New("votes in evidence name no member")
	case !e.First.signedBy(chainID, e.Miner) || !e.Second.signedBy(chainID, e.Miner):
		return fmt.Errorf("evidence against %s: %w", e.Miner.Address(), ErrBadSignature)
	}
	return nil
}

// EvidenceHash is what a header commits to: the zero hash for none.
func EvidenceHash(list []*Evidence) crypto.Hash {
	if len(list) == 0 {
		return crypto.Hash{}
	}
	encoding := canon.For("evidence").Uint32(uint32(len(list)))
	for _, e := range list {
		encoding = encoding.Fixed(e.Miner[:])
		for _, v := range []*Vote{&e.First, &e.Second} {
			encoding = encoding.Sized(v.SignBytes("", v.Share)).Uint32(uint32(v.Member)).Fixed(v.Signature[:])
		}
	}
	return encoding.Sum()
}
