package gate

import (
	"errors"
	"fmt"

	"github.com/shardmint/shardmint/consensus/internal/sortition"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

const (
	// maxProposals is how many blocks a round takes from anyone. Past it, only the best proposer's count.
	maxProposals = 4
	// maxProposalRepeats covers a leader's second sending, and one after a restart.
	maxProposalRepeats = 2
)

// credential spends a pairing only on one that would take the lead.
func (v visit) credential(c *wire.Credential) Result {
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
		if r.rumours[c.Member] {
			return Result{}
		}
		r.rumours[c.Member] = true
		return Result{Message: Rumour{c}}
	}
	if err := v.verify(r, ranked); err != nil {
		return reject(err)
	}
	return Result{Verdict: Relay, Message: ranked}
}

// rank does the checks of a credential that need no pairing.
func (v visit) rank(c *wire.Credential) (Credential, error) {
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

func (v visit) verify(r *round, c Credential) error {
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
func (v visit) proposer(header *wire.BlockHeader) (Credential, error) {
	if err := v.tip.CheckChild(header); err != nil {
		return Credential{}, err
	}
	member, seated := v.tip.Next.IndexOf(header.Proposer)
	if !seated {
		return Credential{}, errors.New("the proposer is not a member")
	}
	return v.rank(&wire.Credential{
		Race: wire.Race{Shard: header.Shard, Height: header.Height, Round: header.Round}, Member: member, Proof: header.Credential,
	})
}

// outline lets a node ask peers for transactions only on a potential leader's word, and not often:
// anyone can replay an outline, and a member can sign any number.
func (v visit) outline(o *wire.Outline) Result {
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

func (v visit) proposal(message *wire.LeaderProposalMessage, size int) Result {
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
	// Even a known header is checked: the body that comes with it this time may be another.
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

// knownProposal settles a proposal that is not new, or for which the round has no room.
func (v visit) knownProposal(r *round, p Proposal) (result Result, settled bool) {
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

// repeatedProposal relays few repeats, and none that is padded. Anyone can replay a proposal, and
// each relay has every node of the shard send the whole block.
func (v visit) repeatedProposal(known *passed[Proposal], size int) Result {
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

// parentCertificate checks the signature of one that CheckChild has found to name the parent.
func (v visit) parentCertificate(c *wire.Certificate) error {
	if c == nil || sameSigners(c, v.tip.Certificate) {
		return nil
	}
	return v.unlocked(func() error { return v.check.Certificate(c, v.parents) })
}
