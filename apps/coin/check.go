package coin

import (
	"context"
	"slices"

	abci "github.com/cometbft/cometbft/abci/types"
)

// CheckTx admits a transaction to the mempool. It may come before those with earlier nonces.
func (a *App) CheckTx(ctx context.Context, req *abci.RequestCheckTx) (*abci.ResponseCheckTx, error) {
	answers, err := a.CheckTxBatch(ctx, []*abci.RequestCheckTx{req})
	if err != nil {
		return nil, err
	}
	return answers[0], nil
}

// CheckTxBatch is CheckTx for many transactions, whose signatures it verifies together. It may run
// beside any other call.
func (a *App) CheckTxBatch(_ context.Context, reqs []*abci.RequestCheckTx) ([]*abci.ResponseCheckTx, error) {
	last, err := a.lastCommit()
	if err != nil {
		return nil, err
	}
	defer last.Close()
	txs := make([][]byte, len(reqs))
	for i, req := range reqs {
		txs[i] = req.Tx
	}
	candidates := last.examine(txs)

	// The account comes before the signature: gossip keeps bringing what is committed already.
	senders := make([]sender, len(reqs))
	for i := range candidates {
		if c := &candidates[i]; c.refusal == nil {
			if senders[i], err = last.sender(c.from); err != nil {
				return nil, err
			}
			c.refusal = senders[i].check(c, NonceWindow-1, 0)
		}
	}
	// What is rechecked has been verified.
	if slices.ContainsFunc(reqs, func(req *abci.RequestCheckTx) bool { return req.Type != abci.CheckTxType_Recheck }) {
		last.verify(candidates, &a.signatures, false)
	}

	answers := make([]*abci.ResponseCheckTx, len(reqs))
	for i := range candidates {
		c := &candidates[i]
		if c.refusal == nil {
			c.refusal = last.admit(c, senders[i])
		}
		if answers[i] = (&abci.ResponseCheckTx{}); c.refusal != nil {
			answers[i].Code, answers[i].Codespace, answers[i].Log = c.refusal.code, Codespace, c.refusal.log
		}
	}
	return answers, nil
}
