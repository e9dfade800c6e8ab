package coin

import (
	"context"
	"slices"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/shardmint/shardmint/crossshard"
)

// txOverhead is what Protocol Buffers add to each of our transactions in a block.
const txOverhead = 3

// dryRun follows nonces and balances through a proposal. It counts no coins that arrive within
// the block, so what it lets through can pay whatever else the block does.
type dryRun struct {
	lastCommit
	senders map[Address]*sender
}

// beginDryRun returns the examined and verified transactions. The caller closes the dry run.
func (a *App) beginDryRun(txs [][]byte) (dryRun, []candidate, error) {
	last, err := a.lastCommit()
	if err != nil {
		return dryRun{}, nil, err
	}
	candidates := last.examine(txs)
	last.verify(candidates, &a.signatures, false)
	return dryRun{lastCommit: last, senders: make(map[Address]*sender, len(txs))}, candidates, nil
}

func (r dryRun) account(a Address) (*sender, error) {
	if s := r.senders[a]; s != nil {
		return s, nil
	}
	s, err := r.sender(a)
	r.senders[a] = &s
	return &s, err
}

// PrepareProposal keeps the order of arrival, but puts each account's transactions in the order of
// their nonces, and leaves for a later block those that follow a gap.
func (a *App) PrepareProposal(_ context.Context, req *abci.RequestPrepareProposal) (*abci.ResponsePrepareProposal, error) {
	r, candidates, err := a.beginDryRun(req.Txs)
	if err != nil {
		return nil, err
	}
	defer r.Close()
	answer := &abci.ResponsePrepareProposal{Txs: make([][]byte, 0, len(req.Txs))}
	early, room := map[nonceOf]*candidate{}, req.MaxTxBytes
	for i := range candidates {
		c := &candidates[i]
		if c.refusal != nil {
			continue
		}
		account, err := r.account(c.from)
		if err != nil {
			return nil, err
		}
		if c.tx.Nonce > account.Nonce {
			early[nonceOf{c.from, c.tx.Nonce}] = c
			continue
		}
		for ; c != nil && account.spend(c) == nil; c = early[nonceOf{c.from, account.Nonce}] {
			if room -= int64(len(c.raw) + txOverhead); room < 0 {
				return answer, nil
			}
			answer.Txs = append(answer.Txs, c.raw)
		}
	}
	return answer, nil
}

// ProcessProposal accepts the node's own transactions, and others only if each is signed, has its
// sender's next nonce and can pay. So a leader can neither fill a block for free, nor make a
// transfer fail by putting it out of order.
func (a *App) ProcessProposal(_ context.Context, req *abci.RequestProcessProposal) (*abci.ResponseProcessProposal, error) {
	r, candidates, err := a.beginDryRun(slices.DeleteFunc(slices.Clone(req.Txs), crossshard.Reserved))
	if err != nil {
		return nil, err
	}
	defer r.Close()
	for i := range candidates {
		c := &candidates[i]
		if c.refusal == nil {
			account, err := r.account(c.from)
			if err != nil {
				return nil, err
			}
			c.refusal = account.spend(c)
		}
		if c.refusal != nil {
			return &abci.ResponseProcessProposal{Status: abci.ResponseProcessProposal_REJECT}, nil
		}
	}
	return &abci.ResponseProcessProposal{Status: abci.ResponseProcessProposal_ACCEPT}, nil
}
