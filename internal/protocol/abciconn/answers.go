package abciconn

import (
	"fmt"
	"slices"

	abci "github.com/cometbft/cometbft/abci/types"
)

// onePerTx refuses an answer that does not hold one result for each transaction.
func onePerTx[R any](method string, results []*R, txs int) error {
	if len(results) != txs {
		return fmt.Errorf("the application's %s returned %d results for %d transactions; it must return one for each, in order",
			method, len(results), txs)
	}
	if i := slices.Index(results, nil); i >= 0 {
		return fmt.Errorf("the application's %s returned a nil result for transaction %d; it must return one for each, in order",
			method, i)
	}
	return nil
}

func checkVerdict(res *abci.ResponseProcessProposal) error {
	if res.Status != abci.ResponseProcessProposal_ACCEPT && res.Status != abci.ResponseProcessProposal_REJECT {
		return fmt.Errorf("the application's ProcessProposal returned the status %s; it must return ACCEPT or REJECT", res.Status)
	}
	return nil
}
