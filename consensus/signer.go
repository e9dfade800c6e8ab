package consensus

import (
	"errors"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

// ErrRefused is wrapped by the error of a Signer that will not sign, or cannot just now. Consensus
// goes on without the signature and asks again later. Any other error halts the shard.
var ErrRefused = errors.New("the signer refuses")

// Signer holds a miner's keys. All shards of a node call it, each from its own goroutine.
//
// A signer is the last guard against signing twice. For each shard it must record durably what it
// signs before it returns a signature, and refuse:
//
//   - a ballot of an earlier height or round than the last that it signed;
//   - a second value for a round's proposal, GC1 vote or GC2 vote;
//   - a first proposal, GC1 vote or GC2 vote after a BA vote in the same round;
//   - any BA vote but Keep(v) after a GC2 vote for v in the same round.
//
// It must sign the same ballot again when asked.
type Signer interface {
	// PublicKey names the miner.
	PublicKey() crypto.PublicKey
	// Binding ties the miner's BLS key to PublicKey.
	Binding() crypto.Binding
	// SignCredential signs sortition.SignBytes with the BLS key. A credential is unique, so it needs
	// no record.
	SignCredential(chainID string, sortition wire.Sortition, seed crypto.Hash) (crypto.BLSSignature, error)
	// SignProposal signs the SignBytes of a ballot of wire.StepPropose, with the zero share.
	SignProposal(chainID string, ballot wire.Ballot) (crypto.Signature, error)
	// SignVote signs ballot.ShareBytes with the BLS key, and then ballot.SignBytes with that share.
	SignVote(chainID string, ballot wire.Ballot) (share crypto.BLSSignature, signature crypto.Signature, err error)
	// SignAnnouncement signs a miner's announcement that it is ready for a seat. It refuses a message that
	// does not begin with "shardmint/announcement" and a zero byte, so it cannot be made to sign a vote.
	SignAnnouncement(message []byte) (crypto.Signature, error)
}
