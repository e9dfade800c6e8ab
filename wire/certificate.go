package wire

import (
	"errors"
	"fmt"

	"github.com/shardmint/shardmint/crypto"
)

// Certificate is the votes for one ballot from more than two thirds of a committee's weight.
type Certificate struct {
	Ballot
	Signers   Bitmap
	Signature crypto.BLSSignature
}

// Aggregate sums the shares of votes for one ballot. The result still has to be verified.
func Aggregate(committee *Committee, votes []*Vote) (*Certificate, error) {
	if len(votes) == 0 {
		return nil, errors.New("there are no votes to aggregate")
	}
	c := &Certificate{Ballot: votes[0].Ballot, Signers: NewBitmap(committee.Size())}
	shares := make([]crypto.BLSSignature, len(votes))
	for i, vote := range votes {
		if err := committee.has(vote.Member); err != nil {
			return nil, err
		}
		if vote.Ballot != c.Ballot || c.Signers.Has(vote.Member) {
			return nil, errors.New("a certificate takes one vote a member, all for one ballot")
		}
		c.Signers.Set(vote.Member)
		shares[i] = vote.Share
	}
	var err error
	if c.Signature, err = crypto.AggregateBLS(shares...); err != nil {
		return nil, err
	}
	return c, nil
}

// Place implements Message.
func (c *Certificate) Place() (uint32, int64) { return c.Shard, c.Height }

// Verify checks the signers' weight and then their signature, at the cost of one pairing.
func (c *Certificate) Verify(chainID string, committee *Committee) error {
	if !c.Signers.fits(committee.Size()) {
		return fmt.Errorf("the certificate's bitmap does not fit a committee of %d", committee.Size())
	}
	var weight int64
	var signers []int
	for i, member := range committee.members {
		if c.Signers.Has(i) {
			weight += member.Weight
			signers = append(signers, i)
		}
	}
	if weight < committee.Quorum() {
		return fmt.Errorf("the certificate has weight %d of %d; it needs %d", weight, committee.total, committee.Quorum())
	}
	if err := committee.verifyBLS(c.ShareBytes(chainID), c.Signature, signers...); err != nil {
		return fmt.Errorf("%s certificate: %w", c.Step, err)
	}
	return nil
}

// Decides reports whether c is of the kind that decides this block. It checks no signature.
func (c *Certificate) Decides(shard uint32, height int64, block crypto.Hash) bool {
	return c != nil && c.Ballot == Ballot{shard, height, c.Round, StepGC2, block}
}
