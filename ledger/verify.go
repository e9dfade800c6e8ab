package ledger

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/shardmint/shardmint/actors"
	"github.com/shardmint/shardmint/crossshard"
	"github.com/shardmint/shardmint/internal/protocol/membership"
	"github.com/shardmint/shardmint/internal/protocol/messaging/relayer"
	"github.com/shardmint/shardmint/ledger/internal/state"
	"github.com/shardmint/shardmint/wire"
)

const (
	maxPostponed = 8
	// retryAfter makes up for a lost notice of the header that a block waits for.
	retryAfter = 200 * time.Millisecond
)

var errRejected = errors.New("the application's ProcessProposal rejects the block")

// verifyBlock answers VerifyBlock, now or once a missing header has arrived. An invalid block is reported
// to consensus, and is not an error here.
func (a *ledgerActor) verifyBlock(request actors.VerifyBlock) error {
	block := request.Block
	if a.executor == nil || block.Header.Height != a.executor.state.Height+1 || request.Expiry.Passed() {
		return nil
	}
	a.noteProposed(block)
	intake, verdict := a.shared.validate(a.executor.state, block)
	if errors.Is(verdict, relayer.ErrWaiting) || errors.Is(verdict, membership.ErrWaiting) {
		a.shared.log.Debug("a block cannot be judged yet", "height", block.Header.Height, "reason", verdict)
		a.postpone(request)
		return nil
	}
	if verdict == nil {
		accepted, err := a.executor.process(block, intake)
		if err != nil {
			return err
		}
		if !accepted {
			verdict = errRejected
			if len(block.Txs) > 0 && crossshard.Reserved(block.Txs[0].Bytes) {
				a.proposer.reservedTxs = supportUnknown
			}
		}
	}
	a.shared.cfg.Consensus.Tell(actors.BlockVerified{Height: block.Header.Height, Block: block.Hash(), Err: verdict})
	return nil
}

func (a *ledgerActor) postpone(request actors.VerifyBlock) {
	if len(a.postponed) == maxPostponed {
		a.postponed = slices.Delete(a.postponed, 0, 1)
	}
	a.postponed = append(a.postponed, request)
	if a.retry == nil {
		a.retry = time.AfterFunc(retryAfter, a.shared.wake)
	}
	a.retry.Reset(retryAfter)
}

// validate checks a block that follows s, except for what consensus and the application check.
func (l *Ledger) validate(s state.State, block *wire.MsgBlock) (state.Intake, error) {
	if err := s.CheckHeader(&block.Header); err != nil {
		return state.Intake{}, err
	}
	intake, err := state.DecodeIntake(block.Intake)
	if err != nil {
		return intake, err
	}
	releases := releaseTxs(block.Header.Height, intake.Membership)
	messages, err := leadingMessages(block.Txs, releases)
	if err != nil {
		return intake, err
	}
	if most := maxEvidence(s); len(block.Evidence) > most {
		return intake, fmt.Errorf("the block has %d pieces of evidence; the limit is %d", len(block.Evidence), most)
	}
	size := sizeOf(block.Txs) - sizeOf(releases) + int64(len(intake.Proofs))
	if room := l.room(s, len(block.Evidence), intake, releases); size > room {
		return intake, fmt.Errorf("the block's transactions take %d bytes, and it has room for %d", size, room)
	}
	if err := l.relayer.Verify(s.Channels, messages, intake.Proofs); err != nil {
		return intake, err
	}
	return intake, s.Membership.Verify(l.rules, l.cfg.Headers, block.Header.Anchor, block.Evidence, intake.Membership)
}

// leadingMessages returns a block's cross-shard messages. They come first, then exactly the
// releases, and then nothing with the reserved prefix.
func leadingMessages(txs, releases []wire.Tx) ([]wire.Tx, error) {
	count := 0
	for ; count < len(txs); count++ {
		if _, ok := crossshard.Parse(txs[count].Bytes); !ok {
			break
		}
	}
	rest := txs[count:]
	if len(rest) < len(releases) || !slices.EqualFunc(rest[:len(releases)], releases, func(a, b wire.Tx) bool { return a.Hash == b.Hash }) {
		return nil, errors.New("the block lacks the transactions for the miners that it releases")
	}
	if i := slices.IndexFunc(rest[len(releases):], func(tx wire.Tx) bool { return crossshard.Reserved(tx.Bytes) }); i >= 0 {
		return nil, fmt.Errorf("transaction %d has the reserved prefix, and is not one that the node adds", count+len(releases)+i)
	}
	return txs[:count], nil
}
