// Package guard holds the rules that prevent double signing. Storing the record is left to the signer.
package guard

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

// Record is what a miner has signed in its latest round of one shard. The zero value means that it has
// signed nothing.
type Record struct {
	Height             int64
	Round              uint32
	Proposal, GC1, GC2 crypto.Hash
	BA                 bool
}

// Sign returns the record after signing a ballot, or the reason why it must not be signed.
func (r Record) Sign(b wire.Ballot) (Record, error) {
	switch order := cmp.Or(cmp.Compare(b.Height, r.Height), cmp.Compare(b.Round, r.Round)); {
	case order < 0:
		return r, fmt.Errorf("it has already signed at height %d, round %d", r.Height, r.Round)
	case order > 0:
		r = Record{Height: b.Height, Round: b.Round}
	}
	var signed *crypto.Hash
	switch b.Step {
	case wire.StepPropose:
		signed = &r.Proposal
	case wire.StepGC1:
		signed = &r.GC1
	case wire.StepGC2:
		signed = &r.GC2
	case wire.StepBA:
		if !r.GC2.IsZero() && b.Block != r.GC2 {
			return r, fmt.Errorf("after its GC2 vote it can only keep block %s", r.GC2)
		}
		r.BA = true
		return r, nil
	default:
		return r, fmt.Errorf("there is no %s", b.Step)
	}
	switch {
	case b.Block.IsZero():
		return r, errors.New("the ballot names no block")
	case *signed == b.Block:
	case !signed.IsZero():
		return r, fmt.Errorf("it has signed block %s at this step", *signed)
	case r.BA:
		return r, errors.New("it has voted in this round's BA")
	}
	*signed = b.Block
	return r, nil
}
