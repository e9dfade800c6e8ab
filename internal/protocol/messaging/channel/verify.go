package channel

import (
	"errors"
	"fmt"

	"github.com/shardmint/shardmint/crossshard"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

// ErrWaiting is wrapped by the error for a block that cannot be verified until a header has arrived.
var ErrWaiting = errors.New("waiting for a header")

// Verify checks a block's messages and proofs. header returns this node's own verified header of a
// shard, or nil if it has none at that height.
func (s State) Verify(txs []wire.Tx, proofs []byte, header func(shard uint32, height int64) *wire.BlockHeader) error {
	if len(txs) == 0 && len(proofs) == 0 {
		return nil
	}
	next := s.next()
	citations, err := next.take(txs, proofs)
	if err != nil {
		return err
	}
	// A missing header must not hide what is wrong with another proof.
	var waiting error
	for _, c := range citations {
		switch h := header(c.source, c.header.Height); {
		case h == nil:
			waiting = fmt.Errorf("%w: height %d of shard %d", ErrWaiting, c.header.Height, c.source)
		case h.Hash() != c.header.Hash:
			return fmt.Errorf("a proof names header %s, but shard %d certified %s at height %d", c.header.Hash, c.source, h.Hash(), h.Height)
		case h.Channels != c.channels:
			return fmt.Errorf("shard %d, height %d: %w", c.source, h.Height, errUnproven)
		}
	}
	return waiting
}

// Cited returns, by source, the headers that a block's proofs name. It verifies nothing.
func (s State) Cited(encoded []byte) map[uint32]wire.Pointer {
	proofs, _ := decodeProofs(encoded, s.params.Shards)
	cited := make(map[uint32]wire.Pointer, len(proofs))
	for _, p := range proofs {
		cited[p.source] = p.header
	}
	return cited
}

// citation is a header of another shard that a block's proof names, and the Channels that it must have.
type citation struct {
	source   uint32
	header   wire.Pointer
	channels crypto.Hash
}

// take reads a block's messages and acknowledgements into s. It checks all that needs no header,
// and returns the citations, which do need one.
func (s *State) take(txs []wire.Tx, encoded []byte) ([]citation, error) {
	proofs, err := decodeProofs(encoded, s.params.Shards)
	if err != nil {
		return nil, err
	}
	runs := make(map[uint32][]wire.Tx, len(proofs))
	citations := make([]citation, len(proofs))
	for i := range proofs {
		runs[proofs[i].source] = nil
		s.passTurn(proofs[i].source)
	}
	for i, tx := range txs {
		m, ok := crossshard.Parse(tx.Bytes)
		run, proven := runs[m.Source]
		if !ok || !proven {
			return nil, fmt.Errorf("transaction %d is not a message that the block has a proof for", i)
		}
		runs[m.Source] = append(run, tx)
		s.passTurn(m.Source)
	}
	for i := range proofs {
		p := &proofs[i]
		l, run := &s.links[p.source], runs[p.source]
		read, err := p.follow(s.params, l.in, run)
		switch {
		case err != nil:
			return nil, err
		case len(run) > 0:
			l.in, l.readBytes, l.news = read.edge, l.readBytes+read.bytes, newsRead
		case !l.settledBy(p.claim):
			return nil, fmt.Errorf("the proof for shard %d brings no message and no acknowledgement that counts", p.source)
		}
		l.acknowledge(p.claim)
		citations[i] = citation{p.source, p.header, read.channels}
	}
	return citations, nil
}

func (s *State) passTurn(served uint32) { s.turn = (served + 1) % s.params.Shards }
