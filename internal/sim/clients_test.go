package sim

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/shardmint/shardmint/apps/coin"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/tools/audit"
	"github.com/shardmint/shardmint/internal/tools/testnet"
	"github.com/shardmint/shardmint/node"
)

const stakedFor = 15 * time.Second

// commit sends a transaction until it is committed, and fails the run if it never is.
func (w *world) commit(n audit.Network, from testnet.Account, tx coin.Tx) {
	ctx, cancel := context.WithTimeout(w.ctx, 3*audit.Patience)
	defer cancel()
	if !w.load.Commit(ctx, n, from, tx) {
		w.fail(errors.New("a transaction of " + from.Name + " was never committed"))
	}
}

// flood sends enough at once for a block that goes into a bulk file. It does so once in a run.
func (w *world) flood() {
	const txs = 120
	n := w.network([]*machine{w.archive})
	for ; w.flooded < txs; w.flooded++ {
		tx := coin.Tx{Kind: coin.KindTransfer, Nonce: w.flooded, To: w.staker.Address, Amount: 1, Memo: strings.Repeat("m", coin.MaxMemoBytes)}
		w.senders.Go(func() { w.commit(n, w.flooder, tx) })
	}
}

// admitExtra starts the node that comes late.
func (w *world) admitExtra() {
	switch w.shape.extra {
	case nobody, headerNode:
		return
	case lightNode:
		w.awaitArchived(0, 2)
		root, err := audit.Get[audit.Header](w.ctx, w.archive.client, "/header?height=2")
		if w.check(err); err != nil {
			return
		}
		w.extra.trust = &node.Trust{Height: 2, Hash: crypto.Hash(root.Own.Hash)}
	case newMiner:
		w.stake(w.random.IntN(2) == 0)
	}
	w.extra.start()
}

// stake registers the extra node as a miner.
func (w *world) stake(unstake bool) {
	n, key := w.network(w.inUse()), w.extra.key
	consent := key.Sign(coin.ConsentBytes(coin.Network{ChainID: w.genesis.ChainID, Shards: w.genesis.Shards}, w.staker.Address))
	w.senders.Go(func() {
		w.commit(n, w.staker, coin.Tx{Kind: coin.KindStake, Amount: coin.DefaultMinStake, Miner: key.PublicKey(), Consent: consent})
		w.trace.mark(stakeLanded, 1)
		if unstake && audit.Sleep(w.ctx, stakedFor) {
			w.commit(n, w.staker, coin.Tx{Kind: coin.KindUnstake, Nonce: 1, Miner: key.PublicKey()})
		}
	})
}
