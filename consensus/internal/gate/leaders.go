package gate

import (
	"errors"
	"fmt"

	"github.com/shardmint/shardmint/consensus/internal/sortition"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

const (
	// maxProposals is how many proposals a round accepts from any proposer. Beyond it, only the
	// best-ranked proposer's are accepted.
	maxProposals = 4
	// maxProposalRepeats allows for a leader's retransmission, and one more after a restart.
	maxProposalRepeats = 2
)

// credential checks a credential. It spends a pairing only on one that would be the best so far.
func (v admission) credential(c *wire.Credential) Result {
	r := v.at(c.Round)
	if r == nil {
		return Result{}
	}
	ranked, err := v.rank(c)
	if err != nil {
		return reject(err)
	}
	if known := r.credentials[c.Member]; known != nil {
		if known.message.credential.Proof != c.Proof {
			return reject(fmt.Errorf("a second credential of member %d", c.Member))
		}
		return known.again(v.now, known.message)
	}
	if r.best != nil && !ranked.ticket.Beats(r.best.ticket) {
		if r.unverified[c.Member] {
			return Result{}
		}
		r.unverified[c.Member] = true
		return Result{Message: UnverifiedCredential{c}}
	}
	if err := v.verify(r, ranked); err != nil {
		return reject(err)
	}
	return Result{Verdict: Relay, Message: ranked}
}

// rank does the checks of a credential that need no pairing.
func (v admission) rank(c *wire.Credential) (Credential, error) {
	committee := v.tip.Next
	if c.Member < 0 || c.Member >= committee.Size() {
		return Credential{}, fmt.Errorf("there is no member %d in a committee of %d", c.Member, committee.Size())
	}
	ticket := sortition.Draw(c.Proof, committee.Member(c.Member).Weight)
	if !ticket.Passes(committee, c.Round) {
		return Credential{}, fmt.Errorf("the credential of member %d does not pass the threshold", c.Member)
	}
	return Credential{c, ticket}, nil
}

func (v admission) verify(r *round, c Credential) error {
	if known := r.credentials[c.credential.Member]; known != nil && known.message.credential.Proof == c.credential.Proof {
		return nil
	}
	if err := v.unlocked(func() error { return v.check.Credential(c.credential, v.tip.Seed, v.tip.Next) }); err != nil {
		return err
	}
	r.credentials[c.credential.Member] = &passed[Credential]{message: c, at: v.now}
	if r.best == nil || c.ticket.Beats(r.best.ticket) {
		r.best = &c
	}
	return nil
}

// proposer does the checks of a proposed header that need no signature, and ranks its credential.
func (v admission) proposer(header *wire.BlockHeader) (Credential, error) {
	if err := v.tip.CheckChild(header); err != nil {
		return Credential{}, err
	}
	member, seated := v.tip.Next.IndexOf(header.Proposer)
	if !seated {
		return Credential{}, errors.New("the proposer is not a member")
	}
	return v.rank(&wire.Credential{
		Race: wire.Sortition{Shard: header.Shard, Height: header.Height, Round: header.Round}, Member: member, Proof: header.Credential,
	})
}

// compact decides whether a compact block's missing transactions may be fetched. It must be signed by a
// potential leader, and each member gets only maxValues fetches a round: anyone can replay a compact
// block, and a member can sign any number.
func (v admission) compact(o *wire.CompactBlock) Result {
	r := v.at(o.Header().Round)
	if r == nil {
		return Result{}
	}
	credential, err := v.proposer(o.Header())
	if err != nil {
		return reject(err)
	}
	if err := v.unlocked(func() error { return o.Verify(v.check.Proposal) }); err != nil {
		return reject(err)
	}
	if err := v.verify(r, credential); err != nil {
		return reject(err)
	}
	if r.wanted[credential.credential.Member]++; r.wanted[credential.credential.Member] > maxValues {
		return Result{}
	}
	return Result{Verdict: Wanted}
}

func (v admission) proposal(message *wire.LeaderProposalMessage, size int) Result {
	header := &message.Block.Header
	r := v.at(header.Round)
	if r == nil {
		return Result{}
	}
	credential, err := v.proposer(header)
	if err != nil {
		return reject(err)
	}
	p := Proposal{message, header.Hash(), credential, size}
	// A known header is checked too, since it may come with a different body this time.
	if err := v.unlocked(func() error { return v.check.Proposal(message) }); err != nil {
		return reject(err)
	}
	if result, settled := v.knownProposal(r, p); settled {
		return result
	}
	if err := v.verify(r, credential); err != nil {
		return reject(err)
	}
	if err := v.parentCertificate(header.ParentCertificate); err != nil {
		return reject(err)
	}
	if result, settled := v.knownProposal(r, p); settled {
		return result
	}
	result := Result{Verdict: Relay, Message: p}
	if earlier := r.proposedBy(header.Proposer); len(earlier) > 0 {
		result.Evidence = wire.NewEvidence(message.PublicKey, earlier[0].proposal.Vote(), message.Vote())
	}
	r.proposals = append(r.proposals, &passed[Proposal]{message: p, at: v.now})
	return result
}

// knownProposal returns the result for a duplicate, or for a proposal over the round's limits.
func (v admission) knownProposal(r *round, p Proposal) (result Result, settled bool) {
	outranked := false
	for _, known := range r.proposals {
		if known.message.hash == p.hash {
			return v.repeatedProposal(known, p.size), true
		}
		outranked = outranked || known.message.credential.ticket.Beats(p.credential.ticket)
	}
	full := outranked && len(r.proposals) >= maxProposals
	return Result{}, full || len(r.proposedBy(p.proposal.Block.Header.Proposer)) >= maxValues
}

// repeatedProposal relays a duplicate only a few times, and never if it is padded. Anyone can replay a
// proposal, and each relay makes every node of the shard send the whole block.
func (v admission) repeatedProposal(known *passed[Proposal], size int) Result {
	result := known.again(v.now, known.message)
	if result.Verdict != Relay {
		return result
	}
	if size > known.message.size || known.repeats == maxProposalRepeats {
		result.Verdict = Ignore
	} else {
		known.repeats++
	}
	return result
}

func (r *round) proposedBy(proposer crypto.Address) (proposals []Proposal) {
	for _, known := range r.proposals {
		if known.message.proposal.Block.Header.Proposer == proposer {
			proposals = append(proposals, known.message)
		}
	}
	return proposals
}

// parentCertificate verifies the signature of a header's parent certificate. CheckChild has already
// checked that it names the parent.
func (v admission) parentCertificate(c *wire.Certificate) error {
	if c == nil || sameSigners(c, v.tip.Certificate) {
		return nil
	}
	return v.unlocked(func() error { return v.check.Certificate(c, v.parentCommittee) })
}
