package ledger

import (
	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/protocol/abciconn"
	"github.com/shardmint/shardmint/ledger/internal/state"
	"github.com/shardmint/shardmint/wire"
)

// proposalCalls is what the application has been asked at the height under way.
//
// An application may start to execute a block as it accepts it. The Cosmos SDK does, drops that work
// at any later PrepareProposal or ProcessProposal, and yet answers FinalizeBlock from what is left
// of it if the hash is the same.
type proposalCalls struct {
	accepted map[crypto.Hash]bool
	// last is the block that the last call accepted, or zero if it accepted none.
	last crypto.Hash
	// whole is whether this connection has carried all of the height's calls.
	whole bool
}

func (x *executor) prepare(request *abci.RequestPrepareProposal) ([][]byte, error) {
	x.calls.last = crypto.Hash{}
	answer, err := x.app.PrepareProposal(x.ctx, request)
	return answer.GetTxs(), appFault(err)
}

// process reports whether the application's ProcessProposal accepts a block.
func (x *executor) process(block *wire.MsgBlock, intake state.Intake) (bool, error) {
	x.calls.last = crypto.Hash{}
	answer, err := x.app.ProcessProposal(x.ctx, processRequest(finalizeRequest(x.state, block, intake)))
	if err != nil || answer.Status != abci.ResponseProcessProposal_ACCEPT {
		return false, appFault(err)
	}
	if x.calls.accepted == nil {
		x.calls.accepted = map[crypto.Hash]bool{}
	}
	x.calls.last = block.Hash()
	x.calls.accepted[x.calls.last] = true
	return true, nil
}

// processAgain repeats ProcessProposal for a decided block if the application may have accepted it and then
// seen another proposal. The block is executed whatever the answer.
func (x *executor) processAgain(d *wire.MsgBlock, hash crypto.Hash, intake state.Intake) error {
	// A miner's application in another process may have been asked over an earlier connection.
	_, remote := x.app.(*abciconn.Client)
	unknown := !x.calls.whole && remote && x.shared.cfg.Miner != nil && !x.app.HashAtCommit()
	if known := x.calls.accepted[hash]; x.calls.last != hash && (known || unknown) {
		accepted, err := x.process(d, intake)
		if err != nil {
			return err
		}
		if !accepted {
			x.shared.log.Warn("the application's ProcessProposal rejects a decided block, which is executed all the same; "+
				"its answer must depend only on the block and the committed state", "height", d.Header.Height)
		}
	}
	x.calls = proposalCalls{whole: true}
	return nil
}
