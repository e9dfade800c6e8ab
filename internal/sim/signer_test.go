package sim

import (
	"bytes"
	"errors"
	"fmt"
	"path/filepath"
	"sync"

	"github.com/shardmint/shardmint/consensus"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/canon"
	"github.com/shardmint/shardmint/shard"
	"github.com/shardmint/shardmint/wire"
)

// What the watch on the signers can find.
var (
	errNotLogged = errors.New("a ballot was signed before it was durable in the consensus log")
	errForgotten = errors.New("a signer forgot what it had signed")
)

// signed is the last proposal or GC vote that a machine signed in each shard.
type signed struct {
	mu   sync.Mutex
	last map[uint32]wire.Ballot
}

// watchedSigner is the real signer, with a check of what must be durable before and after a signature.
// A lost write seldom leads to a fork, because the log and the signer each cover for the other.
type watchedSigner struct {
	*consensus.FileSigner
	p *process
}

// openSigner asks the signer, before the node gets it, to contradict the last that it signed.
func (p *process) openSigner() (consensus.Signer, error) {
	m := p.machine
	inner, err := consensus.OpenFileSignerOn(p.mount, m.key, m.home.SignerDir())
	if err != nil {
		return nil, err
	}
	m.signed.mu.Lock()
	defer m.signed.mu.Unlock()
	for _, ballot := range m.signed.last {
		other, chainID := ballot, m.world.genesis.ChainID
		if other.Block = crypto.Sum(ballot.Block[:]); other.Step == wire.StepPropose {
			_, err = inner.SignProposal(chainID, other)
		} else {
			_, _, err = inner.SignVote(chainID, other)
		}
		if err == nil {
			return nil, fmt.Errorf("%w: %+v", errForgotten, ballot)
		} else if !errors.Is(err, consensus.ErrRefused) {
			return nil, err
		}
	}
	return watchedSigner{inner, p}, nil
}

func (s watchedSigner) SignProposal(chainID string, ballot wire.Ballot) (crypto.Signature, error) {
	s.checkLogged(ballot)
	signature, err := s.FileSigner.SignProposal(chainID, ballot)
	if err == nil {
		s.note(ballot)
	}
	return signature, err
}

func (s watchedSigner) SignVote(chainID string, ballot wire.Ballot) (crypto.BLSSignature, crypto.Signature, error) {
	s.checkLogged(ballot)
	share, signature, err := s.FileSigner.SignVote(chainID, ballot)
	if err != nil {
		return share, signature, err
	}
	s.note(ballot)
	if m := s.p.machine; m.lie == badShares && ballot.Height%2 == 0 {
		share = m.key.SignBLS([]byte("another message"))
		signature = m.key.Sign(ballot.SignBytes(chainID, share))
	}
	return share, signature, nil
}

func (s watchedSigner) checkLogged(b wire.Ballot) {
	m := s.p.machine
	intent := canon.For("intent").Uint32(b.Shard).Int64(b.Height).Uint32(b.Round).Uint32(uint32(b.Step)).Hash(b.Block)
	log, err := s.p.mount.Durable(filepath.Join(shard.Dir(m.home.DataDir(), b.Shard), "consensus", "wal"))
	if !s.p.dead.Load() && !bytes.Contains(log, intent) {
		m.world.fail(errors.Join(fmt.Errorf("%w: %s, %+v", errNotLogged, m.name, b), err))
	}
}

func (s watchedSigner) note(ballot wire.Ballot) {
	m := s.p.machine
	m.world.votes.Signed(m.key.PublicKey().Address(), ballot)
	m.signed.mu.Lock()
	defer m.signed.mu.Unlock()
	if m.signed.last[ballot.Shard] == ballot {
		m.world.trace.mark(signedAgain, 1)
	}
	if ballot.Step != wire.StepBA {
		m.signed.last[ballot.Shard] = ballot
	}
}
